import { Module } from "@nestjs/common";
import { OrdersService } from "./orders.service.ts";
import { ReportsService } from "./reports.service.ts";
import { ShopController } from "./shop.controller.ts";

/** Products, orders and reports. */
@Module({ controllers: [ShopController], providers: [OrdersService, ReportsService] })
export class ShopModule {}
