import { Body, Controller, Get, Inject, Param, Post } from "@nestjs/common";
import { type Order, OrdersService, type Product } from "./orders.service.ts";
import { ReportsService, type Sales } from "./reports.service.ts";
import { type NewOrder, newOrderSchema, orderIdSchema } from "./schemas.ts";

/** The shop's routes. */
@Controller()
export class ShopController {
  constructor(
    @Inject(OrdersService) private readonly orders: OrdersService,
    @Inject(ReportsService) private readonly reports: ReportsService,
  ) {}

  @Get("products")
  products(): Promise<Product[]> {
    return this.orders.products();
  }

  @Post("orders")
  place(@Body({ schema: newOrderSchema }) order: NewOrder): Promise<Order> {
    return this.orders.place(order);
  }

  @Get("orders/:id")
  find(@Param("id", { schema: orderIdSchema }) id: string): Promise<Order> {
    return this.orders.find(id);
  }

  @Get("reports/sales")
  sales(): Promise<Sales[]> {
    return this.reports.sales();
  }
}
