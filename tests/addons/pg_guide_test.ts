// Runs pg beside the driver's own API, for what docs/from-pg.md says of the two.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import pg from "npm:pg@8.23.1";
import { ConnectionError, PostgresError, TransactionError } from "../../mod.ts";
import {
  captureLog,
  eventually,
  failure,
  login,
  newPool,
  port,
  terminate,
} from "../support/server.ts";

function newPgPool(config) {
  const pool = new pg.Pool({ ...login, host: "127.0.0.1", port, ...config });
  return Object.assign(pool, { [Symbol.asyncDispose]: () => pool.end() });
}

const valueOf = async (pool, text, values) =>
  (await pool.query({ text, values, rowMode: "array" })).rows[0][0];

Deno.test("from pg: the table of values", async () => {
  await using theirs = newPgPool();
  await using auto = newPool();
  await using plain = newPool({}, { controls: { decodeStrategy: "plain" } });
  const bytes = new Uint8Array([1]);
  const point = { x: "1", y: "2" };
  const day = [new Date(2024, 1, 29), new Date("2024-02-29T00:00Z"), "2024-02-29"];
  const same = (value) => [value, value, value];
  for (
    const [expression, expected] of Object.entries({
      "count(*)": ["1", 1n, 1],
      "0.5::float8": [0.5, "0.5", 0.5],
      "1.50": same("1.50"),
      "'{1.50}'::numeric[]": [[1.5], ["1.50"], ["1.50"]],
      "7::oid": [7, "7", 7],
      "date '2024-02-29'": day,
      "'\\x01'::bytea": [Buffer.from(bytes), bytes, bytes],
      "point(1, 2)": [{ x: 1, y: 2 }, point, point],
      "to_jsonb(ARRAY[1])": same([1]),
      "timestamp '2024-02-29 10:00'": same(new Date(2024, 1, 29, 10)),
      "timestamptz '2024-02-29 10:00Z'": same(new Date("2024-02-29T10:00Z")),
      "0.5::float4": same(0.5),
      "ARRAY[true]": same([true]),
      "1": same(1),
      "'a'": same("a"),
    })
  ) {
    const text = `SELECT ${expression}`;
    const found = [valueOf(theirs, text), auto.queryValue(text), plain.queryValue(text)];
    assert.deepEqual(await Promise.all(found), expected, text);
  }
  const interval = "SELECT interval '1 day 2 hours'";
  assert.deepEqual({ ...await valueOf(theirs, interval) }, { days: 1, hours: 2 });
  for (const ours of [auto, plain]) assert.equal(await ours.queryValue(interval), "1 day 02:00:00");
});

Deno.test("from pg: arguments and results", async () => {
  await using theirs = newPgPool();
  await using ours = newPool();
  const echo = "SELECT $1::text";
  assert.equal(await valueOf(theirs, echo, [new Set([1])]), "{}");
  await assert.rejects(ours.queryValue(echo, [new Set([1])]), TypeError);
  const custom = { n: 1, toPostgres: () => "mine" };
  assert.equal(await valueOf(theirs, echo, [custom]), "mine");
  assert.equal(await ours.queryValue(echo, [custom]), '{"n":1}');

  const twice = "SELECT 1 AS id, 2 AS id";
  assert.deepEqual((await theirs.query(twice)).rows, [{ id: 2 }]);
  await assert.rejects(ours.queryObject(twice), /id/);
  const script = "SELECT 1 AS n; SELECT 2 AS n";
  assert.deepEqual((await theirs.query(script)).map(({ rows }) => rows), [[{ n: 1 }], [{ n: 2 }]]);
  assert.deepEqual((await ours.queryObject(script)).rows, [{ n: 1 }, { n: 2 }]);
  assert.equal((await theirs.query("DO 'BEGIN END'")).rowCount, null);
  assert.equal((await ours.queryObject("DO 'BEGIN END'")).rowCount, undefined);
});

Deno.test("from pg: errors", async () => {
  await using theirs = newPgPool();
  await using ours = newPool();
  const clash = "CREATE TEMP TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1), (1)";
  const [their, our] = [await failure(theirs.query(clash)), await failure(ours.queryArray(clash))];
  assert.ok(their instanceof pg.DatabaseError && our instanceof PostgresError);
  assert.deepEqual([our.code, our.constraint], [their.code, undefined]);
  for (const name of ["constraint", "detail", "table"]) assert.equal(our.fields[name], their[name]);

  const client = await theirs.connect();
  await failure(client.query("BEGIN; SELECT 1 / 0"));
  assert.equal((await client.query("COMMIT")).command, "ROLLBACK");
  client.release();
  using own = await ours.connect();
  await failure(own.queryArray("BEGIN; SELECT 1 / 0"));
  await assert.rejects(own.queryArray("COMMIT"), TransactionError);

  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  const down = { port: listener.addr.port };
  await using theirsDown = newPgPool(down);
  await using oursDown = newPool({}, { ...down, connection: { attempts: 0 } });
  await assert.rejects(theirsDown.query("SELECT 1"), { code: "ECONNREFUSED" });
  await assert.rejects(oursDown.queryArray("SELECT 1"), ConnectionError);
});

Deno.test("from pg: pools", async () => {
  await using theirs = newPgPool();
  await using ours = newPool();
  const { max, idleTimeoutMillis, connectionTimeoutMillis } = theirs.options;
  assert.deepEqual([max, idleTimeoutMillis, connectionTimeoutMillis], [10, 10_000, undefined]);

  const inTransaction = "SELECT now() < statement_timestamp()";
  const client = await theirs.connect();
  await client.query("BEGIN");
  client.release();
  assert.equal(await valueOf(theirs, inTransaction), true);
  await theirs.query("ROLLBACK");
  await assert.rejects(ours.queryArray("BEGIN"));

  const errors = [];
  theirs.on("error", (error) => errors.push(error.code));
  await terminate(await valueOf(theirs, "SELECT pg_backend_pid()"));
  await eventually(() => errors.includes("57P01"));
  await terminate(await ours.queryValue("SELECT pg_backend_pid()"));
  assert.equal(await ours.queryValue("SELECT 1"), 1);

  const ending = newPgPool();
  const [kept, cut] = [await ending.connect(), await ours.connect()];
  const ended = ending.end();
  await ours.end();
  assert.equal(await valueOf(kept, "SELECT 1"), 1);
  await assert.rejects(cut.queryValue("SELECT 1"));
  kept.release();
  await ended;
});

Deno.test("from pg: TLS and prepared statements are opt-in for pg alone", async () => {
  await using theirs = newPgPool();
  await using ours = newPool({}, { tls: undefined });
  using _log = captureLog();
  const isEncrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid() AND $1";
  for (let i = 0; i < 3; i++) {
    assert.equal(await valueOf(theirs, isEncrypted, [true]), false);
    assert.equal(await ours.queryValue(isEncrypted, [true]), true);
  }
  const hasPrepared = "SELECT count(*) > 0 FROM pg_prepared_statements";
  assert.equal(await valueOf(theirs, hasPrepared), false);
  assert.equal(await ours.queryValue(hasPrepared), true);
});
