import { Module, StandardSchemaValidationPipe } from "@nestjs/common";
import { APP_FILTER, APP_PIPE } from "@nestjs/core";
import { Config, ConfigModule } from "./config.ts";
import { MAIN, poolConfigs, REPORTS } from "./database.ts";
import { PostgresModule } from "./postgres/postgres.module.ts";
import { ShopModule } from "./shop/shop.module.ts";
import { UnavailableFilter } from "./unavailable.filter.ts";

/** The whole app. */
@Module({
  imports: [
    PostgresModule.forRootAsync({
      names: [MAIN, REPORTS],
      imports: [ConfigModule],
      inject: [Config],
      useFactory: async (config: Config) => poolConfigs(await config.databaseUrl()),
    }),
    ShopModule,
  ],
  providers: [
    { provide: APP_PIPE, useValue: new StandardSchemaValidationPipe() },
    { provide: APP_FILTER, useClass: UnavailableFilter },
  ],
})
export class AppModule {}
