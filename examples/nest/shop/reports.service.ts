import type { Queryable } from "@howdah/postgres";
import { Injectable } from "@nestjs/common";
import { REPORTS } from "../database.ts";
import { InjectPool } from "../postgres/tokens.ts";

/** What one product has sold. */
export interface Sales {
  sku: string;
  units: number;
  revenue: string;
}

/** Answers questions that read every order, and so get slower as the shop grows. */
@Injectable()
export class ReportsService {
  constructor(@InjectPool(REPORTS) private readonly db: Queryable) {}

  /** The products that have sold, by revenue. */
  sales(): Promise<Sales[]> {
    return this.db.queryRows<Sales>`
      SELECT sku, sum(quantity)::int AS units, sum(quantity * price) AS revenue
      FROM order_lines GROUP BY sku ORDER BY revenue DESC, sku`;
  }
}
