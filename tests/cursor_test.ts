import assert from "node:assert/strict";
import { ConnectionError, sql, TimeoutError } from "../mod.ts";
import { shielded, testEachQueryable } from "./support/queryables.ts";
import {
  eventually,
  newClient,
  newPool,
  newTable,
  temporary,
  terminate,
} from "./support/server.ts";

const series = (count) => sql`SELECT n FROM generate_series(1, ${count}::int) n`;
const openPortals = (db) => db.queryValue`SELECT count(*)::int FROM pg_cursors WHERE name <> ''`;

testEachQueryable("cursor: yields every row, at any batch size", async (db) => {
  for (const [count, batchSize] of [[0, 2], [1, 1], [6, 2], [7, 2], [2500, undefined]]) {
    const rows = await Array.fromAsync(db.cursor(series(count), { batchSize }));
    assert.deepEqual(rows, Array.from({ length: count }, (_, i) => ({ n: i + 1 })));
  }
  assert.deepEqual(
    await Array.fromAsync(db.cursor(series(3), { batchSize: 2, rowMode: "array" }).batches()),
    [[[1], [2]], [[3]]],
  );
  assert.deepEqual(await Array.fromAsync(db.cursor`SELECT ${1}::int8 AS a`), [{ a: 1n }]);
  assert.deepEqual(await Array.fromAsync(db.cursor("SELECT $x AS a", { x: 1 })), [{ a: "1" }]);
  assert.deepEqual(await Array.fromAsync(db.cursor({ text: "SELECT 1 AS a_b", camelCase: true })), [
    { aB: 1 },
  ]);
  assert.deepEqual(await Array.fromAsync(db.cursor("")), []);
});

testEachQueryable("cursor: every way out gives the connection back", async (db) => {
  const controller = new AbortController();
  const exits = {
    neverStarted: () => db.cursor(series(9)),
    async break() {
      for await (const { n } of db.cursor(series(99), { batchSize: 2 })) if (n === 7) break;
    },
    throw: () =>
      assert.rejects(
        Array.fromAsync(db.cursor(series(9), { batchSize: 2 }), () => assert.fail("mine")),
        /mine/,
      ),
    async dispose() {
      await using cursor = db.cursor(series(9), { batchSize: 2 });
      await cursor[Symbol.asyncIterator]().next();
    },
    serverError: () =>
      assert.rejects(
        shielded(db, (db) =>
          Array.fromAsync(
            db.cursor({ text: "SELECT 1 / (8 - n) FROM generate_series(1, 9) n", batchSize: 2 }),
          )),
        { code: "22012" },
      ),
    decodeError: () =>
      assert.rejects(
        Array.fromAsync(db.cursor("SELECT '290000-01-01'::date AS far")),
        /column "far"/,
      ),
    badNames: () => assert.rejects(Array.fromAsync(db.cursor("SELECT 1 a, 2 a")), /two columns/),
    badCall: () =>
      assert.rejects(Array.fromAsync(db.cursor(series(1), { batchSize: 0 })), /batchSize/),
    timeout: () =>
      assert.rejects(
        shielded(db, (db) =>
          Array.fromAsync(db.cursor({ text: "SELECT pg_sleep(60)", timeout: 30 }))),
        TimeoutError,
      ),
    abort: () =>
      assert.rejects(
        Array.fromAsync(db.cursor(series(99), { batchSize: 2, signal: controller.signal }), () =>
          controller.abort("stop")),
        (reason) =>
          reason === "stop",
      ),
  };
  for (const [name, exit] of Object.entries(exits)) {
    await exit();
    assert.equal(await openPortals(db), 0, name);
  }
});

Deno.test("cursor: a slow reader holds the server back", async () => {
  await using sequence = await temporary("SEQUENCE");
  await using pool = newPool();
  for await (
    const { n } of pool.cursor({
      text: `SELECT nextval('${sequence}')::int AS n FROM generate_series(1, 1000)`,
      batchSize: 10,
    })
  ) {
    const made = await pool.queryValue(`SELECT last_value::int FROM ${sequence}`);
    assert.ok(made - n < 20, `${made} rows were made when row ${n} was read`);
    if (n === 100) break;
  }
});

Deno.test("cursor: an abort frees the connection even if the reader never returns", async () => {
  await using pool = newPool({ size: 1 });
  const controller = new AbortController();
  await pool.cursor(series(9), { batchSize: 2, signal: controller.signal })[Symbol.asyncIterator]()
    .next();
  controller.abort();
  assert.equal(await openPortals(pool), 0);
});

Deno.test("cursor: its client refuses other calls, while a transaction serves them", async () => {
  await using client = newClient();
  for await (const _ of client.cursor(series(3), { batchSize: 2 })) {
    await assert.rejects(client.queryArray`SELECT 1`, /cursor is open/);
  }
  const pairs = await client.transaction(async (tx) => {
    const seen = [];
    for await (const { n } of tx.cursor(series(3), { batchSize: 1 })) {
      for await (const inner of tx.cursor(series(n), { batchSize: 1 })) {
        seen.push(await tx.queryValue`SELECT ${n}::text || ${inner.n}`);
      }
    }
    return seen;
  });
  assert.deepEqual(pairs, ["11", "21", "22", "31", "32", "33"]);
});

Deno.test("cursor: commits its own transaction, and leaves a raw one open", async () => {
  await using table = await newTable();
  await using client = newClient();
  const insert = (n) =>
    client.cursor({ text: `INSERT INTO ${table} VALUES (${n}), (${n}) RETURNING n`, batchSize: 1 });
  for await (const _ of insert(1)) break;
  await client.queryArray`BEGIN`;
  await Array.fromAsync(insert(2));
  await client.queryArray`ROLLBACK`;
  assert.deepEqual(await table.values(), [1, 1]);
});

Deno.test("cursor: a lost connection, end() or a second reading is an error", async () => {
  await using client = newClient();
  const stoppers = [
    () => terminate(client.session.pid).then(() => eventually(() => !client.connected)),
    () => client.end(),
  ];
  for (const stop of stoppers) {
    const rows = client.cursor(series(9), { batchSize: 1 })[Symbol.asyncIterator]();
    await rows.next();
    await stop();
    await assert.rejects(rows.next(), ConnectionError);
  }
  await client.connect();
  const cursor = client.cursor(series(3));
  const iterator = cursor[Symbol.asyncIterator]();
  const steps = await Promise.all([1, 2, 3, 4].map(() => iterator.next()));
  assert.deepEqual(steps.map(({ value }) => value?.n), [1, 2, 3, undefined]);
  await assert.rejects(Array.fromAsync(cursor), /twice/);
});

Deno.test("cursor: a break is not silent about a batch that failed ahead of it", async () => {
  await using client = newClient();
  await assert.rejects(async () => {
    const text = "SELECT n, 1 / (5 - n) AS x FROM generate_series(1, 9) n";
    for await (const { n } of client.cursor({ text, batchSize: 2 })) if (n === 4) break;
  }, { code: "22012" });
  await assert.rejects(Array.fromAsync(client.cursor(series(1), { signal: AbortSignal.abort() })), {
    name: "AbortError",
  });
  assert.equal(await client.queryValue`SELECT 1`, 1);
});

Deno.test("cursor: its timeout covers the wait for a connection", async () => {
  await using pool = newPool({ size: 1, acquireTimeout: 0 });
  using _held = await pool.connect();
  await assert.rejects(Array.fromAsync(pool.cursor(series(1), { timeout: 10 })), TimeoutError);
});
