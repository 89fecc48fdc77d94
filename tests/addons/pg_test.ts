import assert from "node:assert/strict";
import { asPgPool } from "../../addons/pg/mod.ts";
import { ConnectionError, Oid, PostgresError, TimeoutError, TransactionError } from "../../mod.ts";
import {
  failure,
  newClient,
  newPool,
  newTable,
  preparedCount,
  serverVersion,
  terminate,
} from "../support/server.ts";

const valueOf = async (target, ...call) => Object.values((await target.query(...call)).rows[0])[0];
const PID = "SELECT pg_backend_pid()";

Deno.test("pg: the pool's decoders and camelCase do not apply, and its interceptors do", async () => {
  const seen = [];
  const interceptors = [(query, next) => (seen.push(query.text), next(query))];
  const controls = { camelCase: true, decoders: { int8: () => "wrong" }, interceptors };
  await using pool = newPool({}, { controls });
  assert.deepEqual((await asPgPool(pool).query("SELECT 1::int8 AS a_b")).rows, [{ a_b: "1" }]);
  assert.deepEqual(seen, ["SELECT 1::int8 AS a_b"]);
});

Deno.test("pg: a query's types beat the pool's, and undefined means the default", async () => {
  await using pool = newPool();
  const int8As = (parse) => ({ getTypeParser: (oid) => oid === Oid.int8 ? parse : undefined });
  const pg = asPgPool(pool, { types: int8As(BigInt) });
  const query = { text: "SELECT 1::int8, true", rowMode: "array" };
  assert.deepEqual((await pg.query(query)).rows, [[1n, true]]);
  assert.deepEqual((await pg.query({ ...query, types: int8As(Number) })).rows, [[1, true]]);
  const client = await pg.connect();
  assert.deepEqual((await client.query(query)).rows, [[1n, true]]);
});

Deno.test("pg: only a named statement is prepared", async () => {
  await using pool = newPool({ size: 1 });
  for (const [name, count] of [[undefined, 0], ["q", 1]]) {
    for (const n of [1, 2, 3]) await asPgPool(pool).query({ name, text: "SELECT $1::int" }, [n]);
    assert.equal(await preparedCount(pool), count);
  }
});

Deno.test("pg: the results of several statements have the fields of the last", async () => {
  await using pool = newPool();
  const rowsOf = async (text) => (await asPgPool(pool).query(text)).rows;
  assert.deepEqual(await rowsOf("SELECT 'x', 'y'; SELECT '[1]'::json AS j"), [{ j: [1] }]);
  assert.deepEqual(await rowsOf("SELECT 'x'; SELECT now() WHERE false"), []);
  assert.deepEqual(await rowsOf("SELECT 'x'; SELECT now(); RESET ALL"), []);
});

Deno.test("pg: a client keeps one session, and release(true) closes it", async () => {
  await using pool = newPool({ size: 1 });
  const pg = asPgPool(pool);
  const counts = () => [pg.totalCount, pg.idleCount, pg.waitingCount];
  const client = await pg.connect();
  assert.equal(await valueOf(client, PID), client.processID);
  const waiting = pg.connect();
  assert.deepEqual(counts(), [1, 0, 1]);
  client.release();
  await assert.rejects(client.query(PID), /released/);
  const next = await waiting;
  client.release(true);
  assert.equal(await valueOf(next, PID), client.processID);
  next.release(true);
  const fresh = await pg.connect();
  assert.notEqual(await valueOf(fresh, PID), client.processID);
  fresh.release();
  await pg.query(PID);
  assert.deepEqual(counts(), [1, 1, 0]);
});

Deno.test("pg: a client does not reconnect, and the pool does", async () => {
  await using pool = newPool({ size: 1 });
  const pg = asPgPool(pool);
  const client = await pg.connect();
  const error = await failure(client.query("SELECT pg_terminate_backend(pg_backend_pid())"));
  assert.ok(error instanceof ConnectionError);
  assert.equal(error.code, "57P01");
  await assert.rejects(client.query(PID), /lost its session/);
  client.release();
  const next = await pg.connect();
  await next.query("BEGIN");
  await terminate(next.processID);
  await assert.rejects(next.query("COMMIT"), ConnectionError);
  next.release();
  assert.equal(await valueOf(await pg.connect(), "SELECT 1"), 1);
});

Deno.test("pg: a client whose session was replaced unnoticed takes no more queries", async () => {
  await using pool = newPool();
  const client = await asPgPool(pool).connect();
  const pid = await valueOf(client, PID);
  // A timeout keeps the second query waiting, so it is sent on a new connection.
  const texts = [`SELECT pg_terminate_backend(${pid})`, PID];
  await Promise.allSettled(texts.map((text) => client.query({ text, query_timeout: 10_000 })));
  assert.equal(pool.stats.open, 1);
  await assert.rejects(client.query(PID), /lost its session/);
});

Deno.test("pg: a refused connection or login has pg's code", async () => {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.close();
  const cases = [[{ port: listener.addr.port }, "ECONNREFUSED"], [{ password: "no" }, "28P01"]];
  for (const [options, code] of cases) {
    await using pool = newPool({}, { ...options, connection: { attempts: 0 } });
    await assert.rejects(asPgPool(pool).connect(), { code });
  }
});

Deno.test("pg: transaction control that would lose work rejects", async () => {
  await using pool = newPool();
  const pg = asPgPool(pool);
  await assert.rejects(pg.query("BEGIN"), /transaction/);
  const client = await pg.connect();
  await client.query("BEGIN");
  await assert.rejects(client.query("SELECT 1 / 0"), PostgresError);
  await assert.rejects(client.query("COMMIT"), TransactionError);
});

Deno.test("pg: every method also takes a callback", async () => {
  const pg = asPgPool(newPool());
  const called = (start) =>
    new Promise((resolve) => assert.equal(start((...args) => resolve(args)), undefined));
  assert.deepEqual((await called((done) => pg.query("SELECT 1 AS n", done)))[1].rows, [{ n: 1 }]);
  const [error, client, release] = await called((done) => pg.connect(done));
  assert.equal(error, undefined);
  assert.equal((await called((done) => client.query("SELECT 1 / $1", [0], done)))[0].code, "22012");
  release();
  await called((done) => pg.end(done));
  const [refusal, , releaseNothing] = await called((done) => pg.connect(done));
  assert.match(refusal.message, /has been ended/);
  releaseNothing();
});

Deno.test("pg: end() waits for borrowed clients, and is final", async () => {
  await using table = await newTable();
  const pg = asPgPool(newPool());
  const client = await pg.connect();
  const ended = pg.end();
  await assert.rejects(pg.query(PID), /has been ended/);
  await client.query(`INSERT INTO ${table} VALUES (1)`);
  client.release();
  await ended;
  assert.deepEqual(await table.values(), [1]);
  await assert.rejects(pg.connect(), /has been ended/);
});

Deno.test("pg: query_timeout cancels", async () => {
  await using pool = newPool();
  const query = { text: "SELECT pg_sleep(60)", query_timeout: 20 };
  await assert.rejects(asPgPool(pool).query(query), TimeoutError);
});

Deno.test("pg: a date or interval that pg would misread is right, or rejects", async () => {
  await using pool = newPool();
  const client = await asPgPool(pool).connect();
  assert.deepEqual(
    await valueOf(client, "SELECT '0001-02-29 00:00Z BC'::timestamptz"),
    new Date("0000-02-29T00:00Z"),
  );
  if (serverVersion >= 17) {
    assert.equal(await valueOf(client, "SELECT '-infinity'::interval"), -Infinity);
  }
  await client.query("SET DateStyle = German; SET IntervalStyle = iso_8601");
  await assert.rejects(client.query("SELECT now()"), /DateStyle must be ISO/);
  await assert.rejects(client.query("SELECT '1 day'::interval"), /IntervalStyle must be postgres/);
});

Deno.test("pg: bad input and what is not covered get a clear error", async () => {
  await using pool = newPool();
  const pg = asPgPool(pool);
  const cycle = { toPostgres: () => [cycle] };
  await assert.rejects(pg.query(null), /an object with text/);
  await assert.rejects(pg.query("SELECT $a", { a: 1 }), /values must be an array/);
  await assert.rejects(pg.query({ text: "SELECT 1", types: {} }), /getTypeParser/);
  await assert.rejects(pg.query("SELECT $1", [new Date(NaN)]), /invalid Date/);
  await assert.rejects(pg.query("SELECT $1", [cycle]), /contains itself/);
  assert.throws(() => pg.query({ text: "SELECT 1", submit() {} }), /pg-cursor/);
  assert.equal(pg.on("error", () => {}).listenerCount("error"), 1);
  assert.throws(() => asPgPool(newClient()), /takes a Pool/);
});

Deno.test("pg: rows that a rule returns are kept, though the command counts none", async () => {
  await using pool = newPool({ size: 1 });
  const pg = asPgPool(pool);
  await pg.query(`CREATE TEMP TABLE kept AS SELECT 1 AS id; CREATE TEMP VIEW shown AS TABLE kept;
    CREATE RULE soft AS ON DELETE TO shown DO INSTEAD UPDATE kept SET id = old.id RETURNING kept.id`);
  assert.deepEqual((await pg.query("DELETE FROM shown RETURNING id")).rows, [{ id: 1 }]);
});
