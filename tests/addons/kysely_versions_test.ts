// Kysely changed how it ends a transaction within 0.28 and 0.29, so both ends of those are here.
// They share one process, so each dialect has to find the copy that calls it.

import assert from "node:assert/strict";
import * as kysely_0_27_6 from "npm:kysely@0.27.6";
import * as kysely_0_28_0 from "npm:kysely@0.28.0";
import * as kysely_0_28_21 from "npm:kysely@0.28.21";
import * as kysely_0_29_0 from "npm:kysely@0.29.0";
import * as kysely_0_29_10 from "npm:kysely@0.29.10";
import { Migrator as Migrator_0_29_0 } from "npm:kysely@0.29.0/migration";
import { Migrator as Migrator_0_29_10 } from "npm:kysely@0.29.10/migration";
import { HowdahDialect } from "../../addons/kysely/mod.ts";
import { ConnectionError, PostgresError, TransactionError } from "../../mod.ts";
import {
  admin,
  eventually,
  failure,
  newPool,
  newTable,
  temporary,
  terminate,
} from "../support/server.ts";

const VERSIONS = {
  "0.27.6": kysely_0_27_6,
  "0.28.0": kysely_0_28_0,
  "0.28.21": kysely_0_28_21,
  "0.29.0": { ...kysely_0_29_0, Migrator: Migrator_0_29_0 },
  "0.29.10": { ...kysely_0_29_10, Migrator: Migrator_0_29_10 },
};
const DEFERRED = "n int UNIQUE DEFERRABLE INITIALLY DEFERRED";

for (const [version, kysely] of Object.entries(VERSIONS)) {
  const { Kysely, sql } = kysely;
  const run = async (db, text) => (await sql.raw(text).execute(db)).rows;
  const pidOf = async (db) => (await run(db, "SELECT pg_backend_pid() AS pid"))[0].pid;
  const isControllable = "startTransaction" in Kysely.prototype;

  /** Each gets a database with one connection, so that a leak fails the next query. */
  const test = (name, fn) =>
    Deno.test(`kysely ${version}: ${name}`, async () => {
      await using table = await newTable(DEFERRED);
      await using pool = newPool({ size: 1, acquireTimeout: 5_000 });
      await fn(new Kysely({ dialect: new HowdahDialect(pool) }), table, pool);
    });

  /** Ways to doom a serializable transaction, and the error that its commit then gives. */
  const DOOMS = {
    "a deferred constraint": {
      doom: (trx, table) => run(trx, `INSERT INTO ${table} VALUES (1), (1)`),
      isExpected: (error) => error instanceof PostgresError && error.code === "23505",
    },
    "a serialization failure": {
      async doom(trx, table) {
        await run(trx, `INSERT INTO ${table} SELECT 1 + count(*) FROM ${table}`);
        await admin(`BEGIN ISOLATION LEVEL SERIALIZABLE;
          INSERT INTO ${table} SELECT -1 - count(*) FROM ${table}; COMMIT`);
      },
      isExpected: (error) => error instanceof PostgresError && error.code === "40001",
    },
    "an aborted transaction": {
      doom: (trx, table) => failure(run(trx, `INSERT INTO ${table} VALUES (1); SELECT 1 / 0`)),
      isExpected: (error) =>
        error instanceof (kysely.AbortedTransactionError ?? TransactionError) &&
        error.cause.code === "22012",
    },
    "a killed connection": {
      async doom(trx, table) {
        await run(trx, `INSERT INTO ${table} VALUES (1)`);
        await terminate(await pidOf(trx));
      },
      isExpected: (error) => error instanceof ConnectionError,
    },
  };

  for (const [cause, { doom, isExpected }] of Object.entries(DOOMS)) {
    test(`a commit that fails on ${cause} gives its connection back`, async (db, table, pool) => {
      const assertFreed = async () => {
        assert.equal(pool.stats.lent, 0);
        assert.deepEqual(await run(db, `DELETE FROM ${table} WHERE n > 0 RETURNING n`), []);
        await run(db, `DELETE FROM ${table}`);
        assert.deepEqual(pool.stats, { open: 1, idle: 1, lent: 0, waiting: 0 });
      };
      const builder = db.transaction().setIsolationLevel("serializable");
      await assert.rejects(builder.execute((trx) => doom(trx, table)), isExpected);
      await assertFreed();
      if (!isControllable) return;

      for (const next of [undefined, "rollback", "commit"]) {
        const trx = await db.startTransaction().setIsolationLevel("serializable").execute();
        await doom(trx, table);
        await assert.rejects(trx.commit().execute(), isExpected);
        assert.equal(pool.stats.lent, 0);
        if (next === "commit") await assert.rejects(async () => await trx.commit().execute());
        // Kysely refuses a rollback once it knows that the transaction is over.
        if (next === "rollback" && !trx.isRolledBack) await trx.rollback().execute();
        await assertFreed();
      }
      await db.destroy();
    });
  }

  test("connection() goes on after a failed commit, with its state", async (db, table, pool) => {
    const fail = (held) =>
      assert.rejects(
        held.transaction().execute((trx) => DOOMS["a deferred constraint"].doom(trx, table)),
        { code: "23505" },
      );
    await db.connection().execute(async (held) => {
      await fail(held);
      await held.transaction().execute((trx) => run(trx, `INSERT INTO ${table} VALUES (2)`));
      await run(held, "SELECT pg_advisory_lock(7)");
      await fail(held);
      assert.equal(pool.stats.lent, 1);
      assert.deepEqual(await run(held, "SELECT pg_advisory_unlock(7) AS had"), [{ had: true }]);
    });
    assert.equal(pool.stats.lent, 0);
    assert.deepEqual(await table.values(), [2]);
  });

  test(
    "connection() keeps a lock that its first, failed transaction took",
    async (db, table, pool) => {
      for (const cause of ["a deferred constraint", "an aborted transaction"]) {
        await db.connection().execute(async (held) => {
          await failure(
            held.transaction().execute(async (trx) => {
              await run(trx, "SELECT pg_advisory_lock(7)");
              await DOOMS[cause].doom(trx, table);
            }),
          );
          // Lets a tick pass.
          await admin("SELECT 1");
          assert.equal(pool.stats.lent, 1);
          assert.deepEqual(await run(held, "SELECT pg_advisory_unlock(7) AS had"), [{ had: true }]);
        });
      }
      if (!isControllable) return;
      const trx = await db.startTransaction().execute();
      await run(trx, `SELECT set_config('a.b', 'c', false); INSERT INTO ${table} VALUES (1), (1)`);
      await assert.rejects(trx.commit().execute(), { code: "23505" });
      await eventually(() => pool.stats.lent === 0);
    },
  );

  test("connection() goes on after a failed commit while destroy() waits", async (db, table) => {
    let destroyed;
    await db.connection().execute(async (held) => {
      destroyed = db.destroy();
      await failure(
        held.transaction().execute((trx) => DOOMS["a deferred constraint"].doom(trx, table)),
      );
      assert.deepEqual(await run(held, "SELECT 1 AS n"), [{ n: 1 }]);
    });
    await destroyed;
  });

  test("a transaction that outlives its failed commit borrows nothing", async (db, table, pool) => {
    let kept;
    const doom = (trx) => DOOMS["a deferred constraint"].doom(kept = trx, table);
    await assert.rejects(db.transaction().execute(doom), { code: "23505" });
    await assert.rejects(pidOf(kept));
    assert.equal(pool.stats.lent, 0);
  });

  if (isControllable) {
    test("a BEGIN that fails gives its connection back", async (db, _, pool) => {
      await assert.rejects(db.startTransaction().setIsolationLevel("snapshot").execute(), {
        code: "42601",
      });
      await eventually(() => pool.stats.lent === 0);
    });
  }

  test("the dialect uses the classes of the copy that calls it", (db) => {
    assert.ok(db.introspection instanceof kysely.PostgresIntrospector);
    assert.ok(db.getExecutor().adapter instanceof kysely.PostgresAdapter);
  });

  test("migrations, counts, streams and introspection", async (db) => {
    await using schema = await temporary("SCHEMA");
    const name = `${schema.name}.pets`;
    const up = (db) => db.schema.createTable(name).addColumn("n", "integer").execute();
    const provider = { getMigrations: () => Promise.resolve({ first: { up } }) };
    const migrator = new kysely.Migrator({ db, provider, migrationTableSchema: schema.name });
    assert.ifError((await migrator.migrateToLatest()).error);
    await db.insertInto(name).values([{ n: 1 }, { n: 2 }]).execute();
    assert.equal((await db.updateTable(name).set({ n: 3 }).executeTakeFirst()).numUpdatedRows, 2n);
    const rows = await Array.fromAsync(db.selectFrom(name).selectAll().stream());
    assert.deepEqual(rows, [{ n: 3 }, { n: 3 }]);
    const tables = await db.introspection.getTables();
    assert.deepEqual(tables.filter((t) => t.schema === schema.name).map((t) => t.name), ["pets"]);
  });
}

Deno.test("kysely: a module that is passed wins over the copy that calls", () => {
  const dialect = new HowdahDialect(newPool(), { kysely: kysely_0_28_21 });
  const db = new kysely_0_29_10.Kysely({ dialect });
  assert.ok(db.introspection instanceof kysely_0_28_21.PostgresIntrospector);
});

Deno.test("kysely: the dialect says how to pass the module", () => {
  for (const wrong of [kysely_0_29_10, { kysely: kysely_0_29_10.Kysely }, { kysely: null }]) {
    assert.throws(() => new HowdahDialect(newPool(), wrong), /HowdahDialect\(pool, \{ kysely \}\)/);
  }
});

Deno.test("kysely: the lookup works with stack traces off, and leaves them as they were", () => {
  const before = {
    stackTraceLimit: Error.stackTraceLimit,
    prepareStackTrace: Error.prepareStackTrace,
  };
  const prepareStackTrace = () => "hidden";
  Object.assign(Error, { stackTraceLimit: 0, prepareStackTrace });
  try {
    const db = new kysely_0_27_6.Kysely({ dialect: new HowdahDialect(newPool()) });
    assert.ok(db.introspection instanceof kysely_0_27_6.PostgresIntrospector);
    assert.deepEqual([Error.stackTraceLimit, Error.prepareStackTrace], [0, prepareStackTrace]);
  } finally {
    Object.assign(Error, before);
  }
});
