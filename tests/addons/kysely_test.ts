import assert from "node:assert/strict";
import {
  AbortedTransactionError,
  CamelCasePlugin,
  Kysely,
  PostgresAdapter,
  sql,
} from "npm:kysely@0.29.10";
import { Migrator } from "npm:kysely@0.29.10/migration";
import { HowdahDialect } from "../../addons/kysely/mod.ts";
import { ConnectionError, PostgresError } from "../../mod.ts";
import {
  admin,
  captureLog,
  eventually,
  failure,
  newClient,
  newGate,
  newPool,
  newTable,
  running,
  serverVersion,
  temporary,
  terminate,
} from "../support/server.ts";

/** One connection by default, so that a leaked one fails the next query. */
function newKysely({ size = 1, options = {}, ...config } = {}) {
  const pool = newPool({ size, acquireTimeout: 5_000 }, options);
  return Object.assign(new Kysely({ dialect: new HowdahDialect(pool), ...config }), { pool });
}

const valueOf = async (db, query) => Object.values((await query.execute(db)).rows[0])[0];
const pidOf = (db) => valueOf(db, sql`SELECT pg_backend_pid()`);
const insert = (db, table, n) => db.insertInto(table.name).values({ n }).execute();
const series = (db, count) => db.selectFrom(sql`generate_series(1, ${count}::int)`.as("n"));

Deno.test("kysely: queries give the pool's values, and writes give their counts", async () => {
  await using table = await newTable("n int, tags text[], doc jsonb, big int8");
  await using db = newKysely();
  const { name } = table;
  const row = { n: 1, tags: ["a'", null], doc: { a: [1] }, big: 2n ** 60n };
  assert.deepEqual(await db.insertInto(name).values(row).returningAll().execute(), [row]);
  const inserted = await db.insertInto(name).values([{ n: 2 }, { n: 3 }]).executeTakeFirst();
  assert.equal(inserted.numInsertedOrUpdatedRows, 2n);
  assert.equal((await db.updateTable(name).set({ big: 0 }).executeTakeFirst()).numUpdatedRows, 3n);
  const remove = db.deleteFrom(name).where("n", "=", 3);
  assert.equal((await remove.executeTakeFirst()).numDeletedRows, 1n);
  assert.equal((await remove.executeTakeFirst()).numDeletedRows, 0n);
  assert.equal((await sql`SELECT 1`.execute(db)).numAffectedRows, undefined);
  if (serverVersion >= 15) {
    const merge = db.mergeInto(`${name} as a`).using(`${name} as b`, "a.n", "b.n");
    assert.equal((await merge.whenMatched().thenDelete().executeTakeFirst()).numChangedRows, 2n);
  }
  const error = await failure(sql`SELECT 1 / 0`.execute(db));
  assert.ok(error instanceof PostgresError && error.code === "22012");
});

Deno.test("kysely: keys are the columns' names, and the last of a name wins", async () => {
  await using db = newKysely({ options: { controls: { camelCase: true } } });
  const query = db.selectFrom(sql`(SELECT 1 AS id, 2 AS id, 3 AS a_b)`.as("t")).selectAll();
  assert.deepEqual(await query.execute(), [{ id: 2, a_b: 3 }]);
  assert.deepEqual(await Array.fromAsync(query.stream()), [{ id: 2, a_b: 3 }]);
  assert.deepEqual(await query.withPlugin(new CamelCasePlugin()).execute(), [{ id: 2, aB: 3 }]);
  const [row] = (await sql`SELECT '{"a":1}'::json AS __proto__`.execute(db)).rows;
  assert.deepEqual(Object.entries(row), [["__proto__", { a: 1 }]]);
});

Deno.test("kysely: a transaction commits or rolls back, and is logged", async () => {
  await using table = await newTable();
  const log = [];
  await using db = newKysely({ log: ({ query }) => void log.push(query.sql.split(" ")[0]) });
  await db.transaction().execute(async (trx) => {
    await insert(trx, table, 1);
    assert.deepEqual(await table.values(), []);
  });
  await assert.rejects(
    db.transaction().execute(async (trx) => {
      await insert(trx, table, 2);
      throw new Error("changed my mind");
    }),
    /changed my mind/,
  );
  assert.deepEqual(await table.values(), [1]);
  assert.deepEqual(log, ["BEGIN", "insert", "COMMIT", "BEGIN", "insert", "ROLLBACK"]);
});

Deno.test("kysely: isolation levels and access modes reach the server", async () => {
  await using db = newKysely();
  const show = (trx) =>
    valueOf(
      trx,
      sql`SELECT ARRAY[current_setting('transaction_isolation'),
        current_setting('transaction_read_only')]`,
    );
  for (const level of ["read uncommitted", "read committed", "repeatable read", "serializable"]) {
    const builder = db.transaction().setIsolationLevel(level);
    assert.deepEqual(await builder.execute(show), [level, "off"]);
    assert.deepEqual(await builder.setAccessMode("read only").execute(show), [level, "on"]);
  }
  await assert.rejects(db.transaction().setIsolationLevel("snapshot").execute(show), /snapshot/);
  assert.deepEqual(await db.transaction().execute(show), ["read committed", "off"]);
});

Deno.test("kysely: a savepoint of any name recovers from an error", async () => {
  await using table = await newTable("n int UNIQUE");
  await using db = newKysely();
  const name = `a"; COMMIT; --.b`;
  const trx = await db.startTransaction().execute();
  await insert(trx, table, 1);
  await trx.savepoint(name).execute();
  await insert(trx, table, 2);
  await assert.rejects(insert(trx, table, 1), { code: "23505" });
  await trx.rollbackToSavepoint(name).execute();
  await insert(trx, table, 3);
  await trx.savepoint("outer").execute();
  await trx.savepoint("inner").execute();
  await trx.releaseSavepoint("inner").execute();
  await assert.rejects(trx.rollbackToSavepoint("inner").execute(), { code: "3B001" });
  await trx.rollbackToSavepoint("outer").execute();
  await trx.commit().execute();
  assert.deepEqual(await table.values(), [1, 3]);
});

Deno.test("kysely: a commit that the server rolls back rejects, and frees the connection", async () => {
  await using db = newKysely();
  const spoil = (trx) => failure(sql`SELECT 1 / 0`.execute(trx));
  const error = await failure(db.transaction().execute(spoil));
  assert.ok(error instanceof AbortedTransactionError);
  assert.equal(error.cause.code, "22012");
  const trx = await db.startTransaction().execute();
  await spoil(trx);
  await assert.rejects(trx.commit().execute(), AbortedTransactionError);
  assert.equal(await valueOf(db, sql`SELECT 1`), 1);
});

Deno.test("kysely: a lost session is never replaced under its holder", async () => {
  await using table = await newTable();
  await using db = newKysely();
  await db.connection().execute(async (held) => {
    await terminate(await pidOf(held));
    await assert.rejects(pidOf(held), ConnectionError);
    await assert.rejects(pidOf(held), ConnectionError);
    await assert.rejects(series(held, 1).selectAll().stream().next(), ConnectionError);
  });
  let waiting;
  await assert.rejects(
    db.transaction().execute(async (trx) => {
      waiting = insert(db, table, 2);
      await insert(trx, table, 1);
      await terminate(await pidOf(trx));
      throw new Error("the first error");
    }),
    /the first error/,
  );
  await waiting;
  assert.deepEqual(await table.values(), [2]);
});

Deno.test("kysely: a session that was replaced unnoticed takes no more queries", async () => {
  // The session ends between the check and the statement, so the driver reconnects.
  const loseSession = async (query, next) => {
    if (query.text.startsWith("SELECT $1")) await terminate(query.args[0]);
    return await next(query);
  };
  await using db = newKysely({ options: { controls: { interceptors: [loseSession] } } });
  await db.connection().execute(async (held) => {
    await sql`SELECT ${await pidOf(held)}`.execute(held);
    await assert.rejects(pidOf(held), /was lost/);
  });
});

Deno.test("kysely: a stream fetches as it is read, and frees its connection", async () => {
  await using db = newKysely();
  const rows = await Array.fromAsync(series(db, 5).selectAll().stream(2));
  assert.deepEqual(rows.map(({ n }) => n), [1, 2, 3, 4, 5]);
  const failsLate = series(db, 100).select(sql`100 / (100 - n)`.as("q"));
  for await (const row of failsLate.stream(10)) {
    assert.deepEqual(row, { q: 1 });
    break;
  }
  await assert.rejects(Array.fromAsync(failsLate.stream(10)), { code: "22012" });
  assert.deepEqual(await Array.fromAsync(series(db, 0).selectAll().stream()), []);
});

Deno.test("kysely: a stream joins its transaction, and leaves it open", async () => {
  await using table = await newTable();
  await using db = newKysely();
  for (const [ending, stored] of [["rollback", []], ["commit", [1, 2, 3]]]) {
    const trx = await db.startTransaction().execute();
    await insert(trx, table, 1);
    await insert(trx, table, 2);
    const all = trx.selectFrom(table.name).selectAll().orderBy("n");
    assert.deepEqual(await Array.fromAsync(all.stream(1)), [{ n: 1 }, { n: 2 }]);
    for await (const _ of all.stream(1)) break;
    await insert(trx, table, 3);
    await trx[ending]().execute();
    assert.deepEqual(await table.values(), stored);
  }
});

Deno.test("kysely: an abort cancels the statement only if asked to", async () => {
  using _log = captureLog();
  await using table = await newTable();
  await using db = newKysely();
  for (const [n, inflightQueryAbortStrategy] of [[1, "cancel query"], [2, "ignore query"]]) {
    await using gate = await newGate();
    const controller = new AbortController();
    const outcome = failure(
      sql.raw(`INSERT INTO ${table} SELECT ${n} FROM ${gate.wait}`)
        .execute(db, { signal: controller.signal, inflightQueryAbortStrategy }),
    );
    await gate.reached();
    controller.abort(new Error("gone"));
    assert.equal((await outcome).message, "gone");
    if (n === 2) await gate.open();
    await pidOf(db);
  }
  assert.deepEqual(await table.values(), [2]);
});

Deno.test("kysely: introspection sees what the schema builder made", async () => {
  await using schema = await temporary("SCHEMA");
  for (const decodeStrategy of ["auto", "rich"]) {
    await using db = newKysely({ options: { controls: { decodeStrategy } } });
    const builder = db.schema.withSchema(schema.name);
    await builder.createTable("pets").addColumn("id", "serial", (c) => c.primaryKey()).execute();
    await builder.alterTable("pets").addColumn("name", "text").execute();
    await builder.createIndex("by_name").on("pets").column("name").execute();
    assert.ok((await db.introspection.getSchemas()).some(({ name }) => name === schema.name));
    const [pets] = (await db.introspection.getTables()).filter((t) => t.schema === schema.name);
    assert.deepEqual([pets.name, pets.isView], ["pets", false]);
    assert.deepEqual(
      pets.columns.map((c) => [c.name, c.dataType, c.isNullable, c.isAutoIncrementing]),
      [["id", "int4", false, true], ["name", "text", true, false]],
    );
    await builder.dropTable("pets").execute();
  }
});

function newMigrator(db, schema, migrations) {
  const provider = { getMigrations: () => Promise.resolve(migrations) };
  return new Migrator({ db, provider, migrationTableSchema: schema.name });
}

const statuses = ({ results }) => results.map(({ status }) => status);

Deno.test("kysely: the migrator goes up and down, and undoes a failed run", async () => {
  await using schema = await temporary("SCHEMA");
  await using table = await newTable();
  await using db = newKysely();
  const a = { up: (db) => insert(db, table, 1), down: (db) => db.deleteFrom(table.name).execute() };
  const b = { up: (db) => sql`SELECT 1 / 0`.execute(db) };
  assert.equal((await newMigrator(db, schema, { a, b }).migrateToLatest()).error.code, "22012");
  assert.deepEqual(await table.values(), []);
  const migrator = newMigrator(db, schema, { a });
  assert.deepEqual(statuses(await migrator.migrateToLatest()), ["Success"]);
  assert.deepEqual(await table.values(), [1]);
  assert.ok((await migrator.getMigrations())[0].executedAt instanceof Date);
  assert.deepEqual(statuses(await migrator.migrateDown()), ["Success"]);
  assert.deepEqual(await table.values(), []);
});

Deno.test("kysely: a second migrator waits for the lock, and both let it go", async () => {
  await using schema = await temporary("SCHEMA");
  await using db = newKysely({ size: 2, options: { applicationName: schema.name } });
  await using gate = await newGate();
  const migrations = { a: { up: (db) => sql.raw(`SELECT ${gate.wait}`).execute(db) } };
  const first = newMigrator(db, schema, migrations).migrateToLatest();
  await gate.reached();
  const second = newMigrator(db, schema, migrations).migrateToLatest();
  await running("set_timeout");
  await gate.open();
  assert.deepEqual([statuses(await first), statuses(await second)], [["Success"], []]);
  const locks = `SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND application_name = $1`;
  assert.deepEqual(await admin(locks, [schema.name]), []);
});

Deno.test("kysely: destroy() lets a transaction finish, and an ended pool stays ended", async () => {
  await using table = await newTable();
  const db = newKysely();
  const trx = await db.startTransaction().execute();
  const destroyed = db.destroy();
  await eventually(() => db.pool.size === 0);
  await insert(trx, table, 1);
  await trx.commit().execute();
  await destroyed;
  assert.deepEqual(await table.values(), [1]);
  await assert.rejects(pidOf(new Kysely({ dialect: new HowdahDialect(db.pool) })), /been ended/);
});

Deno.test("kysely: the dialect refuses what is not a pool", () => {
  for (const wrong of [undefined, { pool: newPool() }, newClient()]) {
    assert.throws(() => new HowdahDialect(wrong), /give it a Pool/);
  }
});

Deno.test("kysely: several raw statements give the last one's rows", async () => {
  await using db = newKysely();
  assert.deepEqual((await sql`SELECT 1, 2; SELECT 3 AS c`.execute(db)).rows, [{ c: 3 }]);
});

Deno.test("kysely: a caller other than Kysely gets the project's copy", () => {
  assert.ok(new HowdahDialect(newPool()).createAdapter() instanceof PostgresAdapter);
});
