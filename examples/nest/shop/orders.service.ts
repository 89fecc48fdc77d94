import type { Queryable } from "@howdah/postgres";
import {
  ConflictException,
  Injectable,
  NotFoundException,
  UnprocessableEntityException,
} from "@nestjs/common";
import { MAIN } from "../database.ts";
import { InjectPool } from "../postgres/tokens.ts";
import type { NewOrder } from "./schemas.ts";

/** Something for sale. Money is a string, because a number would round it. */
export interface Product {
  sku: string;
  name: string;
  price: string;
  stock: number;
}

/** An order that has been placed. */
export interface Order extends NewOrder {
  id: string;
  placedAt: Date;
  total: string;
}

/** Sells from the stock. */
@Injectable()
export class OrdersService {
  constructor(@InjectPool(MAIN) private readonly db: Queryable) {}

  /** What can be ordered. */
  products(): Promise<Product[]> {
    return this.db.queryRows<Product>`SELECT sku, name, price, stock FROM products ORDER BY sku`;
  }

  /** Stores the order and takes its lines from the stock, or does neither. */
  place(order: NewOrder): Promise<Order> {
    return this.db.transaction(async (tx) => {
      const id = await tx.queryValue<string>`
        INSERT INTO orders (customer) VALUES (${order.customer}) RETURNING id`;
      // Every order locks its products in the same sequence, so two cannot deadlock.
      const lines = order.lines.toSorted((a, b) => a.sku < b.sku ? -1 : 1);
      for (const { sku, quantity } of lines) {
        const price = await takeFromStock(tx, sku, quantity);
        await tx.queryArray`
          INSERT INTO order_lines (order_id, sku, quantity, price)
          VALUES (${id}, ${sku}, ${quantity}, ${price})`;
      }
      return await readOrder(tx, id);
    });
  }

  /** The order with this id. */
  find(id: string): Promise<Order> {
    return readOrder(this.db, id);
  }
}

/** Gives the price of one. */
async function takeFromStock(tx: Queryable, sku: string, quantity: number): Promise<string> {
  const price = await tx.queryMaybeValue<string>`
    UPDATE products SET stock = stock - ${quantity}
    WHERE sku = ${sku} AND stock >= ${quantity} RETURNING price`;
  if (price !== null) return price;
  const stock = await tx.queryMaybeValue<number>`SELECT stock FROM products WHERE sku = ${sku}`;
  if (stock === null) throw new UnprocessableEntityException(`There is no product "${sku}"`);
  throw new ConflictException(`Cannot sell ${quantity} of "${sku}": ${stock} in stock`);
}

async function readOrder(db: Queryable, id: string): Promise<Order> {
  const order = await db.queryMaybeOne<Order>`
    SELECT id, customer, placed_at, sum(quantity * price) AS total,
      json_agg(json_build_object('sku', sku, 'quantity', quantity) ORDER BY sku) AS lines
    FROM orders JOIN order_lines ON order_id = id
    WHERE id = ${id} GROUP BY id`;
  if (!order) throw new NotFoundException(`There is no order ${id}`);
  return order;
}
