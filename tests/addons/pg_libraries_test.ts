import assert from "node:assert/strict";
import { promisify } from "node:util";
import connectPgSimple from "npm:connect-pg-simple@10.0.0";
import { eq, relations, sql } from "npm:drizzle-orm@0.45.4";
import { drizzle } from "npm:drizzle-orm@0.45.4/node-postgres";
import { migrate } from "npm:drizzle-orm@0.45.4/node-postgres/migrator";
import * as column from "npm:drizzle-orm@0.45.4/pg-core";
import session from "npm:express-session@1.19.0";
// Drizzle's driver imports it.
import "npm:pg@8.23.1";
import { asPgPool } from "../../addons/pg/mod.ts";
import { admin, failure, newPool, newTable, tempFolder, temporary } from "../support/server.ts";

const numbersIn = (table) => column.pgTable(table.name, { n: column.integer() });

Deno.test("drizzle: writes, column types, prepared queries and relations", async () => {
  await using ownerTable = await newTable("id int, joined timestamptz, tags text[], big int8");
  await using petTable = await newTable("owner int, doc jsonb, born date");
  const owners = column.pgTable(ownerTable.name, {
    id: column.integer(),
    joined: column.timestamp({ withTimezone: true }),
    tags: column.text().array(),
    big: column.bigint({ mode: "bigint" }),
  });
  const pets = column.pgTable(petTable.name, {
    owner: column.integer(),
    doc: column.jsonb(),
    born: column.date(),
  });
  const schema = {
    owners,
    pets,
    ofOwners: relations(owners, ({ many }) => ({ pets: many(pets) })),
    ofPets: relations(pets, ({ one }) => ({
      keeper: one(owners, { fields: [pets.owner], references: [owners.id] }),
    })),
  };
  await using pool = newPool();
  const db = drizzle(asPgPool(pool), { schema });
  const owner = { id: 1, joined: new Date(1e12 + 1), tags: ["a,b", '"'], big: 2n ** 60n };
  const pet = { owner: 1, doc: [{ a: 1 }], born: "2024-02-29" };
  assert.deepEqual(await db.insert(owners).values(owner).returning(), [owner]);
  assert.equal((await db.insert(pets).values([pet, pet])).rowCount, 2);
  assert.deepEqual(await db.query.owners.findMany({ with: { pets: true } }), [
    { ...owner, pets: [pet, pet] },
  ]);
  const withKeeper = { with: { keeper: { columns: { id: true } } } };
  assert.deepEqual(await db.query.pets.findFirst(withKeeper), { ...pet, keeper: { id: 1 } });
  const byId = db.select().from(owners).where(eq(owners.id, sql.placeholder("id"))).prepare("q");
  for (const id of [1, 2, 1, 1]) {
    assert.deepEqual(await byId.execute({ id }), id > 1 ? [] : [owner]);
  }
  assert.equal(await db.$count(pets), 2);
});

Deno.test("drizzle: transactions commit, nest and roll back, each in one session", async () => {
  await using table = await newTable("n int UNIQUE");
  await using pool = newPool({ size: 2 });
  const db = drizzle({ client: asPgPool(pool) });
  const add = (tx, n) => tx.insert(numbersIn(table)).values({ n });
  await db.transaction(async (tx) => {
    await add(tx, 1);
    assert.equal(await db.$count(numbersIn(table)), 0);
    const { cause } = await failure(tx.transaction(async (inner) => {
      await add(inner, 2);
      await add(inner, 1);
    }));
    assert.deepEqual([cause.code, cause.constraint], ["23505", `${table}_n_key`]);
    const { rows } = await tx.execute(sql`SHOW transaction_isolation`);
    assert.deepEqual(rows, [{ transaction_isolation: "serializable" }]);
  }, { isolationLevel: "serializable" });
  await assert.rejects(db.transaction((tx) => add(tx, 3).then(() => tx.rollback())), /Rollback/);
  await assert.rejects(db.transaction((tx) => failure(add(tx, 1))), /commit/);
  assert.equal(pool.available, 2);

  const client = await asPgPool(pool).connect();
  await drizzle(client).transaction((tx) => add(tx, 4));
  assert.deepEqual(await table.values(), [1, 4]);
});

Deno.test("drizzle: migrations run once, and a failed run is undone", async () => {
  await using schema = await temporary("SCHEMA");
  await using pool = newPool();
  using folder = tempFolder();
  Deno.mkdirSync(`${folder.path}/meta`);
  const run = (...scripts) => {
    const entries = scripts.map((script, i) => {
      Deno.writeTextFileSync(`${folder.path}/m${i}.sql`, script);
      return { idx: i, when: i + 1, tag: `m${i}`, breakpoints: true };
    });
    Deno.writeTextFileSync(`${folder.path}/meta/_journal.json`, JSON.stringify({ entries }));
    const config = { migrationsFolder: folder.path, migrationsSchema: schema.name };
    return migrate(drizzle(asPgPool(pool)), config);
  };
  const add = (n) => `INSERT INTO ${schema}.t VALUES (${n});`;
  const first = `CREATE TABLE ${schema}.t (n int);--> statement-breakpoint\n${add(1)} ${add(2)}`;
  await run(first);
  assert.equal((await failure(run(first, add(3), "SELECT 1 / 0"))).cause.code, "22012");
  await run(first, add(4));
  assert.deepEqual(await admin(`SELECT n FROM ${schema}.t ORDER BY n`), [[1], [2], [4]]);
});

Deno.test("connect-pg-simple: sets, gets, expires and destroys sessions", async () => {
  await using schema = await temporary("SCHEMA");
  await using pool = newPool();
  const store = new (connectPgSimple(session))({
    pool: asPgPool(pool),
    schemaName: schema.name,
    createTableIfMissing: true,
    pruneSessionInterval: false,
  });
  const call = (method, ...args) => promisify(store[method]).call(store, ...args);
  const expiringIn = (hours) => ({
    user: "O'Neil 😀",
    cookie: { expires: new Date(Date.now() + hours * 3_600_000).toISOString() },
  });
  const stored = async () => (await admin(`SELECT sid FROM ${schema}.session ORDER BY 1`)).flat();
  const live = expiringIn(1);
  for (const id of ["a", "b"]) await call("set", id, live);
  assert.deepEqual(await call("get", "a"), live);

  await call("touch", "a", expiringIn(-1));
  assert.equal(await call("get", "a"), undefined);
  assert.deepEqual(await stored(), ["a", "b"]);
  await call("pruneSessions");
  assert.deepEqual(await stored(), ["b"]);

  await call("destroy", "b");
  assert.deepEqual(await stored(), []);
  await store.close();
});
