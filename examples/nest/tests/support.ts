import { Client, Pool, type Queryable, sql } from "@howdah/postgres";
import type { INestApplication } from "@nestjs/common";
import { ExpressAdapter } from "@nestjs/platform-express";
import { Test, type TestingModuleBuilder } from "@nestjs/testing";
import { AppModule } from "../app.module.ts";
import { Config } from "../config.ts";
import { MAIN, migrate, poolConfigs } from "../database.ts";

export const twoTeas = { customer: "Asha", lines: [{ sku: "assam", quantity: 2 }] };

/** An empty database on the server of DATABASE_URL, which `await using` drops. */
export async function newDatabase() {
  const url = new URL(Deno.env.get("DATABASE_URL")!);
  const admin = new Client(url.href);
  const name = `nest_${crypto.randomUUID().replaceAll("-", "")}`;
  await admin.queryArray`CREATE DATABASE ${sql.identifier(name)}`;
  url.pathname = name;
  const pool = new Pool({ ...poolConfigs(url.href)[MAIN].client, applicationName: "test" });
  return {
    url: url.href,
    /** The test's own way in, with the app's settings. */
    pool,
    /** The application name of each connection but the test's own. */
    sessions: () =>
      admin.queryColumn<string>`
        SELECT application_name FROM pg_stat_activity
        WHERE datname = ${name} AND backend_type = 'client backend' AND application_name <> 'test'
        ORDER BY 1`,
    async [Symbol.asyncDispose]() {
      await pool.end();
      await admin.queryArray`DROP DATABASE ${sql.identifier(name)} WITH (FORCE)`;
      await admin.end();
    },
  };
}

/** The same, with the shop's tables. */
export async function shopDatabase() {
  const database = await newDatabase();
  await migrate(database.pool);
  return database;
}

/** The real app on the given database, ready for further overrides. */
export function appOn(url: string) {
  return Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(Config).useValue({ databaseUrl: () => Promise.resolve(url) });
}

/** Serves the app on a free port, until the end of `await using`. */
export async function serve(builder: TestingModuleBuilder) {
  const module = await builder.compile();
  const app: INestApplication = module.createNestApplication(new ExpressAdapter());
  await app.listen(0, "127.0.0.1");
  return { ...httpClient(await app.getUrl()), app, [Symbol.asyncDispose]: () => app.close() };
}

export function httpClient(address: string) {
  async function send(path: string, init?: RequestInit) {
    const response = await fetch(address + path, init);
    return { status: response.status, body: await response.json() };
  }
  return {
    get: (path: string) => send(path),
    post: (path: string, body: unknown) =>
      send(path, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: typeof body === "string" ? body : JSON.stringify(body),
      }),
  };
}

/** How many orders there are, and how much tea. */
export function shopState(db: Queryable) {
  return db.queryOne`
    SELECT (SELECT count(*)::int FROM orders) AS orders, stock AS tea
    FROM products WHERE sku = 'assam'`;
}

/** Polls for what has no event, such as the end of a server process whose socket has closed. */
export async function until(what: string, isSo: () => Promise<boolean>) {
  for (let tries = 0; !await isSo(); tries++) {
    if (tries === 1_000) throw new Error(`Gave up waiting until ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}
