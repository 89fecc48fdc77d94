import assert from "node:assert/strict";
import { ConnectionError, PostgresError, Savepoint, TransactionError } from "../mod.ts";
import { admin, eventually, failure, newClient, newTable, terminate } from "./support/server.ts";

/** Gives the test a client, a begun transaction, and a table to insert into. */
function test(name, body, options) {
  Deno.test(`transaction: ${name}`, async () => {
    await using table = await newTable("n int UNIQUE");
    await using client = newClient();
    const tx = client.createTransaction("mine", options);
    await tx.begin();
    const insert = (n) => tx.queryArray(`INSERT INTO ${table} VALUES ($1)`, [n]);
    await body({ table, client, tx, insert });
  });
}

const isPlainError = (error) => error.constructor === Error;

test("commits, rolls back, and begins again", async ({ table, tx, insert }) => {
  await insert(1);
  assert.deepEqual(await table.values(), []);
  await tx.commit();
  await tx.begin();
  await insert(2);
  await tx.rollback();
  assert.deepEqual(await table.values(), [1]);
});

test("locks the client while open, and rejects while not", async ({ client, tx }) => {
  assert.deepEqual([tx.name, tx.isolation_level, client.session.current_transaction], [
    "mine",
    "read_committed",
    "mine",
  ]);
  await assert.rejects(client.queryArray`SELECT 1`, /"mine" is open/);
  await assert.rejects(tx.begin(), /"mine" is open/);
  await assert.rejects(client.createTransaction("other").begin(), /"mine" is open/);
  await tx.commit();
  assert.equal(client.session.current_transaction, null);
  for (const closed of [tx, client.createTransaction("new")]) {
    for (
      const call of [
        closed.queryArray`SELECT 1`,
        closed.commit(),
        closed.rollback(),
        closed.rollback("a"),
        closed.savepoint("a"),
        closed.getSnapshot(),
      ]
    ) {
      await assert.rejects(call, /is not open/);
    }
  }
  assert.throws(() => client.createTransaction(""), /name/);
  await assert.rejects(
    client.createTransaction("t", { isolation_level: "chaos" }).begin(),
    /isolation level/,
  );
  assert.equal(await client.queryValue`SELECT 1`, 1);
});

test("options reach the server, and a chain keeps them", async ({ client, tx }) => {
  const modes = async () => [
    await tx.queryValue`SHOW transaction_isolation`,
    await tx.queryValue`SHOW transaction_read_only`,
  ];
  assert.deepEqual(await modes(), ["serializable", "on"]);
  await tx.commit({ chain: true });
  await tx.rollback({ chain: true });
  assert.deepEqual(await modes(), ["serializable", "on"]);
  assert.equal(client.session.current_transaction, "mine");
}, { isolation_level: "serializable", read_only: true });

test("a chain commits one part and rolls back the next", async ({ table, tx, insert }) => {
  await Promise.all([
    insert(1),
    tx.commit({ chain: true }),
    insert(2),
    tx.rollback({ chain: true }),
    insert(3),
    tx.commit(),
  ]);
  assert.deepEqual(await table.values(), [1, 3]);
});

test("a snapshot shows another transaction the same data", async ({ table, tx }) => {
  const snapshot = await tx.getSnapshot();
  await admin(`INSERT INTO ${table} VALUES (1)`);
  await using other = newClient();
  const twin = other.createTransaction("twin", { isolation_level: "repeatable_read", snapshot });
  await twin.begin();
  assert.deepEqual(await twin.queryColumn(`TABLE ${table}`), []);
  await twin.commit();

  const bad = other.createTransaction("bad", {
    isolation_level: "repeatable_read",
    snapshot: "\\'; SELECT '",
  });
  const [error] = await Promise.all([
    failure(bad.begin()),
    failure(bad.queryArray(`INSERT INTO ${table} VALUES (2)`)),
  ]);
  assert.match(error.cause.message, /invalid snapshot identifier/);
  assert.deepEqual(await other.queryColumn(`TABLE ${table}`), [1]);
}, { isolation_level: "repeatable_read" });

test("a server error ends it and unlocks the client", async ({ table, client, tx, insert }) => {
  await insert(1);
  const error = await failure(insert(1));
  assert.ok(error instanceof TransactionError && error.cause instanceof PostgresError);
  assert.equal(error.cause.code, "23505");
  assert.equal(client.session.current_transaction, null);
  assert.deepEqual(await client.queryColumn(`TABLE ${table}`), []);
  await assert.rejects(tx.commit(), /is not open/);
});

test("when the first of several unawaited statements fails, none takes effect", async ({ table, tx, insert }) => {
  await Promise.all([insert(7), insert(8), insert(9)]);
  const calls = [insert("x"), insert(2), tx.commit({ chain: true }), insert(3), tx.commit()];
  for (const error of await Promise.all(calls.map(failure))) {
    assert.ok(error instanceof TransactionError);
    assert.equal(error.cause.code, "22P02");
  }
  assert.deepEqual(await table.values(), []);
});

test("an error at the commit is reported", async ({ client, tx }) => {
  await tx.queryArray(
    "CREATE TEMP TABLE late (n int UNIQUE INITIALLY DEFERRED); INSERT INTO late VALUES (1), (1)",
  );
  await assert.rejects(
    tx.commit(),
    (error) => error instanceof TransactionError && error.cause.code === "23505",
  );
  assert.equal(await client.queryValue`SELECT 1`, 1);
});

test("killed while idle, none of it runs on a new connection", async ({ table, client, tx, insert }) => {
  await insert(1);
  await terminate(client.session.pid);
  await eventually(() => !client.connected);
  await assert.rejects(insert(2), ConnectionError);
  assert.equal(await client.queryValue`SELECT 1`, 1);
  await assert.rejects(insert(3), ConnectionError);
  await assert.rejects(tx.commit(), ConnectionError);
  assert.deepEqual(await table.values(), []);
});

test("after a raw COMMIT, its statements do not run outside it", async ({ table, client, tx, insert }) => {
  await Promise.all([insert(1), tx.queryArray("COMMIT"), assert.rejects(insert(2), /is not open/)]);
  assert.deepEqual(await client.queryColumn(`TABLE ${table}`), [1]);
});

test("end() leaves it uncommitted, even if the client connects again", async ({ table, client, tx, insert }) => {
  await Promise.all([insert(1), client.end()]);
  await client.connect();
  await assert.rejects(tx.commit(), ConnectionError);
  assert.deepEqual(await table.values(), []);
});

test("await using rolls it back, unless it was committed", async ({ table, client, tx }) => {
  await tx.rollback();
  for (const n of [1, 2]) {
    await using scoped = client.createTransaction("scoped");
    await scoped.begin();
    await scoped.queryArray(`INSERT INTO ${table} VALUES (${n})`);
    if (n === 2) await scoped.commit();
  }
  assert.deepEqual(await client.queryColumn(`TABLE ${table}`), [2]);
});

test("savepoints", async ({ table, tx, insert }) => {
  const seen = () => tx.queryColumn(`SELECT n FROM ${table} ORDER BY n`);
  await insert(1);
  const point = await tx.savepoint("Select");
  assert.ok(point instanceof Savepoint);
  await insert(2);
  assert.equal(await tx.savepoint("SELECT"), point);
  await point.update();
  assert.deepEqual([point.name, point.instances, tx.getSavepoint("seLect"), tx.savepoints], [
    "select",
    3,
    point,
    [point],
  ]);

  for (const target of [point, "SELECT", { savepoint: point }, { savepoint: "select" }]) {
    await insert(3);
    await tx.rollback(target);
    assert.deepEqual(await seen(), [1, 2]);
  }
  await point.release();
  await point.release();
  const later = await tx.savepoint("later");
  assert.deepEqual(tx.getSavepoints(), ["select", "later"]);
  await tx.rollback(point);
  assert.deepEqual([await seen(), later.instances], [[1], 0]);

  await point.release();
  assert.deepEqual(tx.getSavepoints(), []);
  await tx.commit();
  await tx.begin();
  assert.deepEqual(tx.savepoints, []);
  await assert.rejects(point.update(), /has ended/);
});

test("a validation error leaves it open", async ({ table, tx, insert }) => {
  await insert(1);
  const released = await tx.savepoint("gone");
  await released.release();
  await tx.savepoint("a".repeat(63));
  for (const name of ["", "1a", "a b", 'a"', "a".repeat(64), "a\n"]) {
    await assert.rejects(tx.savepoint(name), isPlainError);
  }
  await assert.rejects(released.release(), isPlainError);
  await assert.rejects(tx.rollback("gone"), /no instances/);
  await assert.rejects(tx.rollback("unknown"), /none of that name/);
  await assert.rejects(tx.rollback({ savepoint: "a".repeat(63), chain: true }), isPlainError);
  await assert.rejects(tx.queryObject("SELECT 1 a, 2 a"), isPlainError);
  await tx.commit();
  assert.deepEqual(await table.values(), [1]);
});

test("a raw COMMIT after a swallowed error rejects", async ({ client, tx }) => {
  await tx.rollback();
  await client.queryArray("BEGIN");
  await assert.rejects(tx.begin(), /raw BEGIN/);
  await failure(client.queryArray("SELECT 1 / 0"));
  await assert.rejects(
    client.queryArray("COMMIT"),
    (error) => error instanceof TransactionError && error.cause.code === "22012",
  );
});

test("a script that starts with a failed COMMIT rejects", async ({ client, tx }) => {
  await tx.rollback();
  await failure(client.queryArray("BEGIN; SELECT 1 / 0"));
  await assert.rejects(client.queryArray("COMMIT; SELECT 1"), TransactionError);
});
