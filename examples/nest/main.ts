import { NestFactory } from "@nestjs/core";
import { ExpressAdapter } from "@nestjs/platform-express";
import { AppModule } from "./app.module.ts";
import { Config } from "./config.ts";
import { MAIN, migrate } from "./database.ts";
import { poolToken } from "./postgres/tokens.ts";

const app = await NestFactory.create(AppModule, new ExpressAdapter(), {
  // Without this, a client that keeps its connection busy could hold the shutdown off for ever.
  return503OnClosing: true,
});
try {
  await migrate(app.get(poolToken(MAIN)));
  app.enableShutdownHooks(["SIGINT", "SIGTERM"], { useProcessExit: true });
  await app.listen(app.get(Config).port(), "127.0.0.1");
} catch (error) {
  await app.close();
  throw error;
}

const address = await app.getUrl();
console.log(`Listening on ${address}. Try:
  curl ${address}/orders -H 'content-type: application/json' \\
    -d '{"customer": "Asha", "lines": [{"sku": "assam", "quantity": 2}]}'
  curl ${address}/reports/sales`);
