import assert from "node:assert/strict";
import { ConnectionError, ConnectionParamsError, Pool, PoolClient, PostgresError } from "../mod.ts";
import { freePort } from "../scripts/workspace.ts";
import { startProxy } from "./support/proxy.ts";
import {
  admin,
  backendCount,
  eventually,
  failure,
  newGate,
  newPool,
  newTable,
  plain,
  terminate,
  uniqueName,
  warm,
} from "./support/server.ts";

const counts = async (pool) => [pool.size, pool.available, await pool.initialized()];

Deno.test("pool: eager and lazy, before and after end()", async () => {
  for (const lazy of [false, true]) {
    const pool = new Pool(plain, 3, lazy);
    assert.deepEqual(await counts(pool), [3, 3, lazy ? 0 : 3]);
    {
      using client = await pool.connect();
      assert.ok(client instanceof PoolClient && client.connected);
      assert.deepEqual(await counts(pool), [3, 2, lazy ? 0 : 2]);
      assert.deepEqual(pool.stats, { open: lazy ? 1 : 3, idle: lazy ? 0 : 2, lent: 1, waiting: 0 });
    }
    assert.deepEqual(await counts(pool), [3, 3, lazy ? 1 : 3]);
    await Promise.all([pool.end(), pool.end()]);
    assert.deepEqual(await counts(pool), [0, 0, 0]);
    await assert.rejects(pool.queryArray`SELECT 1`, ConnectionError);
    (await pool.connect()).release();
    assert.deepEqual(await counts(pool), [3, 3, lazy ? 1 : 3]);
    await pool.end();
  }
});

Deno.test("pool: the options form is lazy, with ten connections", async () => {
  await using pool = new Pool(plain);
  assert.deepEqual(await counts(pool), [10, 10, 0]);
  for (const bad of [0, 1.5, { size: -1 }, { acquireTimeout: -1 }, "five"]) {
    assert.throws(() => new Pool(plain, bad), ConnectionParamsError);
  }
});

Deno.test("pool: waiters are served in order, by the last connection released", async () => {
  await using pool = new Pool(plain, 2);
  const [a, b] = [await pool.connect(), await pool.connect()];
  const pids = [a.session.pid, b.session.pid];
  b.release();
  a.release();
  using first = await pool.connect();
  assert.equal(first.session.pid, pids[0]);

  const order = [];
  const second = await pool.connect();
  const waiters = [0, 1, 2, 3, 4, 5].map(async (n) => {
    if (n % 2) await pool.queryArray`SELECT 1`;
    else (await pool.connect()).release();
    order.push(n);
  });
  assert.deepEqual([pool.available, pool.stats.waiting], [0, 6]);
  second.release();
  await Promise.all(waiters);
  assert.deepEqual(order, [0, 1, 2, 3, 4, 5]);
});

Deno.test("pool: a released client is dead, and a second release does nothing", async () => {
  await using pool = newPool({ size: 1 });
  const old = await pool.connect();
  const unawaited = old.queryValue`SELECT 1`;
  old.release();
  assert.equal(pool.available, 1);
  using current = await pool.connect();
  old.release();
  await old.end();
  assert.deepEqual([await unawaited, pool.available, old.connected, current.connected], [
    1,
    0,
    false,
    true,
  ]);
  for (
    const call of [old.queryArray`SELECT 1`, old.connect(), old.createTransaction("t").begin()]
  ) {
    await assert.rejects(call, /released/);
  }
});

Deno.test("pool: a release rolls back an open transaction, however it was begun", async () => {
  await using table = await newTable();
  await using pool = newPool({ size: 1 });
  const insert = `INSERT INTO ${table} VALUES (1)`;
  let tx;
  const beginnings = [
    (client) => client.queryArray(`BEGIN; ${insert}`),
    (client) => void Promise.all([client.queryArray("BEGIN"), client.queryArray(insert)]),
    (client) => failure(client.queryArray("BEGIN; SELECT 1 / 0")),
    (client) => (tx = client.createTransaction("t")).begin().then(() => tx.queryArray(insert)),
  ];
  for (const begin of beginnings) {
    const client = await pool.connect();
    await begin(client);
    client.release();
    assert.deepEqual(await pool.queryColumn(`TABLE ${table}`), []);
  }
  await assert.rejects(tx.commit(), /released/);
});

Deno.test("pool: its own queries never leave a transaction for others to land in", async () => {
  await using table = await newTable();
  await using pool = newPool({ size: 1 });
  await warm(pool, "SELECT 1");
  const [error] = await Promise.all([
    failure(pool.queryArray(`BEGIN; INSERT INTO ${table} VALUES (1)`)),
    pool.queryArray(`INSERT INTO ${table} VALUES (2)`),
    pool.queryArray(`BEGIN; INSERT INTO ${table} VALUES (3); COMMIT`),
  ]);
  assert.match(error.message, /transaction\(fn\)/);
  assert.deepEqual(await table.values(), [2, 3]);
});

Deno.test("pool: quick queries do not wait behind a slow one", async () => {
  await using gate = await newGate();
  await using pool = newPool({ size: 2, lazy: false });
  const quick = (n) => pool.queryValue("SELECT $1::int", [n]);
  const numbers = Array.from({ length: 300 }, (_, n) => n);
  await Promise.all(numbers.map(quick));
  const slow = pool.queryArray(`SELECT ${gate.wait}`);
  assert.deepEqual(await Promise.all(numbers.map(quick)), numbers);
  await gate.open();
  await slow;
});

Deno.test("pool: quick reads share a pipeline, and all recover from DDL", async () => {
  await using table = await newTable();
  await using proxy = startProxy();
  await using pool = newPool({ size: 1 }, { port: proxy.port });
  const burst = () =>
    Promise.all(
      Array.from({ length: 200 }, (_, n) =>
        pool.queryArray(n % 2 ? `SELECT * FROM ${table}` : "SELECT 1")),
    );
  await burst();
  await eventually(async () => {
    proxy.reset();
    await burst();
    return proxy.chunks.up.length < 100;
  });
  await admin(`ALTER TABLE ${table} ADD m int`);
  assert.deepEqual(
    (await burst()).map((result) => result.rowDescription.columnCount - 1),
    Array.from({ length: 200 }, (_, n) => n % 2),
  );
});

Deno.test("pool: connections that were cut while idle or lent are replaced", async () => {
  await using proxy = startProxy();
  await using pool = newPool({ size: 3, lazy: false }, { port: proxy.port });
  await pool.initialized();
  proxy.cutAll();
  await eventually(() => pool.stats.open === 0);
  assert.deepEqual(await Promise.all([1, 2, 3, 4].map((n) => pool.queryValue`SELECT ${n}::int`)), [
    1,
    2,
    3,
    4,
  ]);

  using client = await pool.connect();
  await terminate(client.session.pid);
  await eventually(() => !client.connected);
  assert.equal(await client.queryValue`SELECT 1`, 1);
  await client.end();
  client.release();
  assert.equal(pool.available, 3);
});

Deno.test("pool: made while the server is down, it works once that is up", async () => {
  const port = freePort();
  await using pool = new Pool({ ...plain, port, connection: { interval: 1 } }, 2);
  assert.equal(await pool.initialized(), 0);
  const errors = await Promise.all(Array.from({ length: 20 }, () => failure(pool.connect())));
  assert.ok(errors.every((error) => error instanceof ConnectionError));
  await using _ = startProxy({ port });
  const clients = await Promise.all([pool.connect(), pool.connect()]);
  clients.forEach((client) => client.release());
  assert.deepEqual(await counts(pool), [2, 2, 2]);
});

Deno.test("pool: a refused login reaches the caller", async () => {
  await using pool = new Pool({ ...plain, password: "wrong" }, 2);
  await assert.rejects(pool.connect(), PostgresError);
  await assert.rejects(pool.queryArray`SELECT 1`, PostgresError);
});

Deno.test("pool: end() finishes issued work, rejects waiters and closes lent clients", async () => {
  await using table = await newTable();
  await using gate = await newGate();
  const applicationName = uniqueName();
  const pool = newPool({ size: 3 }, { applicationName });
  const insert = (db, n) => db.queryArray(`INSERT INTO ${table} SELECT ${n} FROM ${gate.wait}`);
  const [idle, busy] = [await pool.connect(), await pool.connect()];
  const work = [
    insert(busy, 1),
    pool.transaction((tx) => insert(tx, 2).then(() => insert(tx, 3))),
    insert(pool, 4),
  ];
  const waiter = failure(pool.connect());
  const ended = pool.end();
  assert.ok(await waiter instanceof ConnectionError);
  await gate.open();
  await Promise.all([ended, ...work]);
  assert.deepEqual(await table.values(), [1, 2, 3, 4]);
  await assert.rejects(idle.queryArray`SELECT 1`, /pool has been ended/);
  idle.release();
  await eventually(async () => await backendCount(applicationName) === 0);
});

Deno.test("pool: end() does not wait for a connection that is still opening", async () => {
  await using proxy = startProxy();
  proxy.stallsNew = true;
  const pool = new Pool({ ...plain, port: proxy.port, connection: { timeout: 0 } }, 2);
  const waiter = failure(pool.connect());
  await eventually(() => proxy.accepted === 2);
  await pool.end();
  assert.ok(await waiter instanceof ConnectionError);
  await eventually(() => proxy.sockets.size === 0);
});

Deno.test("pool: end({timeout}) waits for lent clients, and then cuts", async () => {
  const patient = newPool();
  const client = await patient.connect();
  const ended = patient.end({ timeout: 60_000 });
  assert.equal(await client.queryValue`SELECT 1`, 1);
  client.release();
  await ended;

  await using gate = await newGate();
  const pool = newPool({ size: 2 });
  await pool.connect();
  const calls = [1, 2].map(() => failure(pool.queryArray(`SELECT ${gate.wait}`)));
  await gate.reached();
  await pool.end({ timeout: 20 });
  assert.deepEqual((await Promise.all(calls)).map((error) => error.mayHaveRun), [true, false]);
});
