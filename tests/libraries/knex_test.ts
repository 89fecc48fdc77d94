import assert from "node:assert/strict";
import knex from "npm:knex@3.3.0";
import "npm:pg@8.23.1";
import "npm:pg-query-stream@4.17.1";
import { asPgPool } from "../../addons/pg/mod.ts";
import { FAILING_SERIES, libraryTest, newDatabase, SERIES } from "./support.ts";

libraryTest("knex: migrations, transactions, streams and recovery", async () => {
  await using database = await newDatabase();
  const db = knex({ client: "pg", connectionPool: asPgPool(database.pool) });
  const migrationSource = {
    getMigrations: () => Promise.resolve(["first"]),
    getMigrationName: (name) => name,
    getMigration: () => ({
      up: (db) => db.schema.createTable("t", (table) => void table.integer("n").unique()),
      down: (db) => db.schema.dropTable("t"),
    }),
  };
  assert.deepEqual(await db.migrate.latest({ migrationSource }), [1, ["first"]]);
  await db.transaction(async (tx) => {
    await tx("t").insert({ n: 1 });
    await assert.rejects(tx.transaction((inner) => inner("t").insert({ n: 1 })), { code: "23505" });
    assert.deepEqual(await Array.fromAsync(tx("t").stream()), [{ n: 1 }]);
  });
  await assert.rejects(db.transaction((tx) => tx("t").insert({ n: 2 }).then(() => tx.raw("no"))));
  const results = await db.raw("SELECT 1 AS a; SELECT 2 AS b");
  assert.deepEqual(results.map(({ rows }) => rows), [[{ a: 1 }], [{ b: 2 }]]);

  assert.equal((await Array.fromAsync(db.raw(SERIES).stream())).length, 250);
  await assert.rejects(Array.fromAsync(db.raw(FAILING_SERIES).stream()), { code: "22012" });
  for await (const _ of db.raw(SERIES).stream()) break;

  await database.kill();
  assert.deepEqual(await db("t").pluck("n"), [1]);
  await database.checkOurs();
  await db.migrate.rollback({ migrationSource });
  assert.equal(await db.schema.hasTable("t"), false);
  await db.destroy();
});
