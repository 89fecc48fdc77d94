import assert from "node:assert/strict";
import { inspect } from "node:util";
import { type Pool, type PostgresError, type Queryable, SqlState } from "@howdah/postgres";
import { Injectable, Module, type ModuleMetadata } from "@nestjs/common";
import { Test } from "@nestjs/testing";
import type { PoolConfig } from "../postgres/pools.ts";
import { PostgresModule } from "../postgres/postgres.module.ts";
import { InjectPool, poolToken } from "../postgres/tokens.ts";
import { Gate } from "./gate.ts";
import { newDatabase, until } from "./support.ts";

const config = (url: string, applicationName = "app"): PoolConfig => ({
  client: { connectionString: url, applicationName },
  pool: { size: 2, lazy: false },
  startup: { retries: 4, delay: 10 },
});

const postgres = (configs: Record<string, PoolConfig>) =>
  PostgresModule.forRootAsync({ names: Object.keys(configs), useFactory: () => configs });

async function start(metadata: ModuleMetadata, onWarning = (_message: string) => {}) {
  const app = await Test.createTestingModule(metadata)
    .setLogger({ log() {}, error: console.error, warn: onWarning })
    .compile();
  await app.init();
  return {
    app,
    pool: (name: string) => app.get<Pool>(poolToken(name)),
    [Symbol.asyncDispose]: () => app.close(),
  };
}

const allClosed = (database: { sessions(): Promise<string[]> }) =>
  until("no connection is left", async () => (await database.sessions()).length === 0);

Deno.test("each token gets its own pool", async () => {
  @Injectable()
  class Consumer {
    constructor(@InjectPool("a") readonly a: Queryable, @InjectPool("b") readonly b: Queryable) {}
  }
  await using database = await newDatabase();
  await using running = await start({
    imports: [postgres({ a: config(database.url, "first"), b: config(database.url, "second") })],
    providers: [Consumer],
  });

  const { a, b } = running.app.get(Consumer);
  assert.equal(await a.queryValue`SHOW application_name`, "first");
  assert.equal(await b.queryValue`SHOW application_name`, "second");
  assert.ok(a === running.pool("a"));
});

Deno.test("the async factory can inject other providers", async () => {
  await using database = await newDatabase();
  @Injectable()
  class Vault {
    read = () => Promise.resolve(database.url);
  }
  @Module({ providers: [Vault], exports: [Vault] })
  class VaultModule {}

  await using running = await start({
    imports: [PostgresModule.forRootAsync({
      names: ["a"],
      imports: [VaultModule],
      inject: [Vault],
      useFactory: async (vault: Vault) => ({ a: config(await vault.read()) }),
    })],
  });
  const name = await running.pool("a").queryValue`SELECT current_database()`;
  assert.equal(`/${name}`, new URL(database.url).pathname);
});

Deno.test("a name without options is an error", async () => {
  const imports = [PostgresModule.forRootAsync<string>({ names: ["a"], useFactory: () => ({}) })];
  await assert.rejects(start({ imports }), /useFactory gave no options for the pool "a"/);
});

Deno.test("start-up retries while the database refuses, and while it starts", async () => {
  await using database = await newDatabase();
  await using gate = new Gate(database.url, "refusing");
  const warnings: string[] = [];

  await using running = await start({ imports: [postgres({ a: config(gate.url) })] }, (warning) => {
    warnings.push(warning);
    if (warnings.length === 2) gate.state = "starting";
    if (warnings.length === 4) gate.state = "open";
  });
  assert.deepEqual(
    warnings,
    [1, 2, 3, 4].map((n) => `Pool "a" is waiting for its database: retry ${n} of 4`),
  );
  assert.equal(await running.pool("a").queryValue`SELECT 1`, 1);
});

for (const [state, cause] of [["refusing", /refused/i], ["starting", /starting up/]] as const) {
  Deno.test(`start-up gives up on a database that stays ${state}, and ends the other pool`, async () => {
    await using database = await newDatabase();
    await using gate = new Gate(database.url, state);
    const url = Object.assign(new URL(gate.url), { password: "open-sesame" }).href;
    const [up, down] = [config(database.url), config(url)];

    await assert.rejects(start({ imports: [postgres({ up, down })] }), (error: Error) => {
      assert.match(error.message, /^Pool "down" gave up after 5 tries: /);
      assert.match(error.message, cause);
      assert.doesNotMatch(inspect(error, { depth: null, showHidden: true }), /open-sesame/);
      return true;
    });
    await allClosed(database);
  });
}

Deno.test("start-up does not retry a wrong password", async () => {
  await using database = await newDatabase();
  await using gate = new Gate(database.url, "open");
  const url = Object.assign(new URL(gate.url), { password: "open-sesame" }).href;

  await assert.rejects(start({ imports: [postgres({ a: config(url) })] }), (error: Error) => {
    assert.match(error.message, /^Pool "a" gave up after 1 try: password authentication failed/);
    assert.equal((error.cause as PostgresError).code, SqlState.invalidPassword);
    assert.doesNotMatch(inspect(error, { depth: null, showHidden: true }), /open-sesame/);
    return true;
  });
  assert.equal(gate.accepted, 1);
});

Deno.test("closing the app lets other providers' hooks query, then closes every connection", async () => {
  const answers: unknown[] = [];
  @Injectable()
  class LastWords {
    constructor(@InjectPool("a") private readonly db: Queryable) {}
    onModuleDestroy = () => this.say("destroy");
    beforeApplicationShutdown = () => this.say("before");
    onApplicationShutdown = () => this.say("shutdown");
    async say(word: string) {
      answers.push(await this.db.queryValue`SELECT ${word}::text`);
    }
  }
  const moduleOf = (global: boolean) => ({ module: class {}, global, providers: [LastWords] });
  await using database = await newDatabase();
  const configs = { a: config(database.url, "a"), b: config(database.url, "b") };
  {
    await using _running = await start({
      imports: [moduleOf(false), postgres(configs), moduleOf(true)],
      providers: [LastWords],
    });
    await until("both are full", async () => String(await database.sessions()) === "a,a,b,b");
  }
  assert.deepEqual(answers, ["destroy", "before", "shutdown"].flatMap((w) => [w, w, w]));
  await allClosed(database);
});
