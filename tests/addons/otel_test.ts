import assert from "node:assert/strict";
import { context, SpanKind, SpanStatusCode } from "npm:@opentelemetry/api@1.9.0";
import { AsyncLocalStorageContextManager } from "npm:@opentelemetry/context-async-hooks@3.1.2";
import * as sdk from "npm:@opentelemetry/sdk-trace-base@2.12.2";
import { traceQueries } from "../../addons/otel/mod.ts";
import { outline } from "../../addons/otel/statement.ts";
import { ConnectionError, PostgresError, TransactionError } from "../../mod.ts";
import { anyText, fc } from "../support/fast_check.ts";
import { captureLog, failure, newClient, newPool, temporary } from "../support/server.ts";

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

function tracing(options, ...inner) {
  const exporter = new sdk.InMemorySpanExporter();
  const spanProcessors = [new sdk.SimpleSpanProcessor(exporter)];
  const provider = new sdk.BasicTracerProvider({ spanProcessors });
  const tracer = provider.getTracer("test");
  return {
    tracer,
    options: { controls: { interceptors: [traceQueries(tracer, options), ...inner] } },
    spans: () => exporter.getFinishedSpans(),
    last: () => exporter.getFinishedSpans().at(-1),
    [Symbol.asyncDispose]: () => provider.forceFlush(),
  };
}

const shown = ({ name, attributes, status, events }) =>
  JSON.stringify({ name, attributes, status, events });

Deno.test("otel: a statement gets a client span with the database conventions", async () => {
  await using traces = tracing({ attributes: { "db.namespace": "howdah", "server.port": 5432 } });
  await using pool = newPool({}, traces.options);
  const names = await pool.queryColumn`SELECT datname FROM pg_database WHERE datname = ${"howdah"}`;
  assert.deepEqual(names, ["howdah"]);
  const [span, ...others] = traces.spans();
  assert.deepEqual(others, []);
  assert.equal(span.name, "SELECT pg_database");
  assert.equal(span.kind, SpanKind.CLIENT);
  assert.equal(span.status.code, SpanStatusCode.UNSET);
  assert.deepEqual(span.attributes, {
    "db.system.name": "postgresql",
    "db.query.text": "SELECT datname FROM pg_database WHERE datname = $1",
    "db.query.summary": "SELECT pg_database",
    "db.operation.name": "SELECT",
    "db.response.returned_rows": 1,
    "db.namespace": "howdah",
    "server.port": 5432,
  });
});

Deno.test("otel: each span is under its own caller's, on a shared connection too", async () => {
  await using traces = tracing();
  await using pool = newPool({ size: 1 }, traces.options);
  const request = (name) =>
    traces.tracer.startActiveSpan(name, async (span) => {
      const text = `SELECT 1 AS ${name}`;
      await pool.queryArray(text);
      await pool.transaction((transaction) => transaction.queryArray(text));
      await pool.batch([text, text]);
      span.end();
      return span.spanContext().spanId;
    });
  const parents = await Promise.all(["a", "b", "c"].map(request));
  for (const [i, name] of ["a", "b", "c"].entries()) {
    const children = traces.spans().filter((s) => s.parentSpanContext?.spanId === parents[i]);
    assert.deepEqual(
      children.map((span) => span.attributes["db.query.text"]),
      Array(4).fill(`SELECT ? AS ${name}`),
    );
  }
  await pool.queryArray("SELECT 1");
  assert.equal(traces.last().parentSpanContext, undefined);
});

Deno.test("otel: inner interceptors run under the statement's span", async () => {
  await using traces = tracing({}, (query, next) => {
    traces.tracer.startSpan("inner").end();
    return next(query);
  });
  await using client = newClient(traces.options);
  await client.queryArray("SELECT 1");
  const [inner, statement] = traces.spans();
  assert.equal(inner.parentSpanContext.spanId, statement.spanContext().spanId);
});

Deno.test("otel: a failure is recorded by its code, without the value that it quotes", async () => {
  await using traces = tracing();
  await using client = newClient(traces.options);
  const error = await failure(client.queryArray`SELECT ${"hunter2"}::int`);
  assert.ok(error instanceof PostgresError);
  assert.match(error.message, /hunter2/);

  const transaction = client.createTransaction("t");
  await transaction.begin();
  await assert.rejects(transaction.queryArray`SELECT ${"hunter2"}::int`, TransactionError);
  assert.equal(traces.spans().length, 2);
  for (const { status, attributes } of traces.spans()) {
    assert.deepEqual(status, { code: SpanStatusCode.ERROR, message: "invalidTextRepresentation" });
    assert.equal(attributes["error.type"], "22P02");
    assert.equal(attributes["db.response.status_code"], "22P02");
  }

  const encoder = (arg) => BigInt(arg);
  await assert.rejects(client.queryArray({ text: "SELECT $1", args: ["hunter2"], encoder }));
  assert.equal(traces.last().attributes["error.type"], "SyntaxError");
  await assert.rejects(client.queryArray({ text: "SELECT pg_sleep(9)", timeout: 20 }));
  assert.equal(traces.last().attributes["error.type"], "TimeoutError");
  const aborter = new AbortController();
  const aborted = failure(client.queryArray({ text: "SELECT 1", signal: aborter.signal }));
  aborter.abort("hunter2");
  assert.equal(await aborted, "hunter2");
  assert.equal(traces.last().attributes["error.type"], "_OTHER");
  assert.doesNotMatch(traces.spans().map(shown).join(), /hunter2/);
});

Deno.test("otel: includeValues adds arguments, literals and messages", async () => {
  await using traces = tracing({ includeValues: true });
  await using client = newClient(traces.options);
  const args = ["a", null, 2n, new Date(0), [1n], { b: 1 }, Uint8Array.of(1, 2)];
  const text = "SELECT 'x', $1::text, $2::int, $3::int, $4::date, $5::int[], $6::json, $7::bytea";
  await client.queryArray(text, args);
  const { attributes } = traces.last();
  assert.equal(attributes["db.query.text"], text);
  assert.deepEqual(
    args.map((_, i) => attributes[`db.query.parameter.${i}`]),
    ["a", "NULL", "2", "1970-01-01T00:00:00.000Z", '["1"]', '{"b":1}', "<2 bytes>"],
  );

  await assert.rejects(client.queryArray`SELECT ${"hunter2"}::int`);
  assert.match(traces.last().status.message, /hunter2/);
  assert.match(traces.last().events[0].attributes["exception.message"], /hunter2/);

  const cycle = {};
  cycle.self = cycle;
  await assert.rejects(client.queryArray`SELECT ${cycle}`, /Cannot encode argument \$1/);
});

/** Checks one attribute for each text, which need not be valid: none reaches the server. */
async function assertSpans(read, cases) {
  await using traces = tracing({}, () => Promise.resolve({ rows: [] }));
  await using client = newClient(traces.options);
  for (const [text, expected] of Object.entries(cases)) {
    await client.queryArray(text);
    assert.equal(read(traces.last()), expected);
  }
}

Deno.test("otel: literals and comments are left out of the text", async () => {
  await assertSpans((span) => span.attributes["db.query.text"], {
    "ALTER ROLE a PASSWORD 'it''s'": "ALTER ROLE a PASSWORD ?",
    "SELECT E'a\\'b', U&'d', x'1F', '\\', 1": "SELECT ?, ?, ?, ?, ?",
    "SELECT E'a' -- b\n -- c\n 'd\\'e', f": "SELECT ?, f",
    "SELECT $$a$$, $q$ $$ b $q$, a$b$, $12": "SELECT ?, ?, a$b$, $12",
    "SELECT 1.5e-3, .5, 0xFF, 1_000, t1.c2": "SELECT ?, ?, ?, ?, t1.c2",
    'SELECT "it\'s--""1", 2': 'SELECT "it\'s--""1", ?',
    "-- ada's\nSELECT/* a /* b */ c's */x": "SELECT x",
    "SELECT 'never closed": "SELECT ?",
    "SELECT $a$ never closed": "SELECT ?",
    "SELECT \" 'never closed'": "SELECT ?",
    "SELECT /* never closed": "SELECT",
    "SELECT TRUE, false, a IS True, t.true, 1 AS false": "SELECT ?, ?, a IS ?, t.true, ? AS false",
    'SELECT "true", truer, NULL': 'SELECT "true", truer, NULL',
    "SELECT -1, (+2), a=- 3, a -4, (a)-5, $1-6, -a": "SELECT ?, (?), a=?, a -?, (a)-?, $1-?, -a",
    "SELECT DATE '2020-01-01', INTERVAL '1' DAY, B'01'": "SELECT DATE ?, INTERVAL ? DAY, ?",
    'SET LOCAL app.who TO ada, "Ada"; SET a = on': "SET LOCAL app.who TO ?, ?; SET a = ?",
    "ALTER ROLE r SET app.key = hunter": "ALTER ROLE r SET app.key = ?",
    "SET a = DEFAULT; UPDATE t SET a = b": "SET a = DEFAULT; UPDATE t SET a = b",
  });
});

Deno.test("otel: any literal that the server quotes is masked whole", async () => {
  await using traces = tracing();
  await using client = newClient(traces.options);
  await fc.assert(fc.asyncProperty(anyText, async (value) => {
    const literal = await client.queryValue`SELECT quote_literal(${value}::text)`;
    assert.equal(await client.queryValue(`SELECT ${literal} AS a`), value);
    assert.equal(traces.last().attributes["db.query.text"], "SELECT ? AS a");
  }));
});

Deno.test("otel: a query's span is named by its operations and tables, as written", async () => {
  await assertSpans((span) => span.name, {
    "/* x */ select * from shop.riders r join b on true": "select shop.riders b",
    'SELECT * FROM db . shop."A b", c AS d, e WHERE f IN (g, h)': 'SELECT db.shop."A b" c e',
    'INSERT INTO "Odd ""one""" (a) SELECT a FROM b': 'INSERT "Odd ""one""" SELECT b',
    "INSERT INTO a VALUES (1), (2) ON CONFLICT (n) DO UPDATE SET n = 1, m = 2": "INSERT a",
    "INSERT INTO temp TABLE b": "INSERT temp TABLE b",
    "UPDATE ONLY a SET n = 1, m = 2 FROM b RETURNING n, m": "UPDATE a b",
    "WITH x AS (SELECT 1 FROM b) DELETE FROM a USING c, x": "SELECT b DELETE a c x",
    "WITH x AS (UPDATE a SET n = 1 RETURNING n) TABLE x": "UPDATE a TABLE x",
    "MERGE INTO a USING b ON true WHEN MATCHED THEN UPDATE SET n = 1, m = 2": "MERGE a b",
    "SELECT extract(year FROM d), a IS DISTINCT FROM b FROM t FOR UPDATE OF t, u": "SELECT t",
    "SELECT (a).b, t.from, 1 AS select, (update) FROM t ORDER BY a, b": "SELECT t",
    "SELECT * FROM (SELECT * FROM a JOIN b USING (n, m)) s, c": "SELECT SELECT a b c",
    "SELECT * FROM (a JOIN b ON n = ANY (ARRAY[x, y])), LATERAL f(n, m)": "SELECT a b f",
    "SELECT * FROM ROWS FROM (f(), g()), (VALUES (1), (n)) v": "SELECT f g",
    "SELECT n INTO TEMP TABLE a FROM b": "SELECT a b",
    "SELECT 1; DELETE FROM a;": "SELECT DELETE a",
    "(SELECT 1) UNION (SELECT 2)": "SELECT SELECT",
    "VALUES (1)": "VALUES",
    "": "postgresql",
    "'hunter2'": "postgresql",
  });
});

Deno.test("otel: other commands keep their targets, but not the names made at run time", async () => {
  await assertSpans((span) => span.name, {
    "CALL db.shop.refund(1, a)": "CALL db.shop.refund",
    "create unlogged table if not exists a (n int, m int)": "create table a",
    "CREATE OR REPLACE VIEW v (n) AS SELECT n FROM a": "CREATE VIEW v SELECT a",
    "CREATE UNIQUE INDEX CONCURRENTLY i ON a (n)": "CREATE INDEX i",
    "CREATE INDEX ON a (n)": "CREATE INDEX a",
    "CREATE TRIGGER g AFTER UPDATE ON a EXECUTE FUNCTION f()": "CREATE TRIGGER g",
    "ALTER TABLE ONLY a ADD n int, ADD m int": "ALTER TABLE a",
    "DROP FUNCTION IF EXISTS f(numeric(1, 2)), g": "DROP FUNCTION f g",
    "REFRESH MATERIALIZED VIEW CONCURRENTLY v": "REFRESH MATERIALIZED VIEW v",
    "COMMENT ON TABLE a IS 'b'": "COMMENT TABLE a",
    "TRUNCATE TABLE a, ONLY b CASCADE": "TRUNCATE a b",
    "LOCK a IN SHARE MODE": "LOCK a",
    "VACUUM (FULL, ANALYZE) a (n), b": "VACUUM a b",
    "COPY a (n) TO '/b'": "COPY a",
    "COPY (SELECT n FROM a) TO '/b'": "COPY SELECT a",
    "EXPLAIN (ANALYZE, FORMAT JSON) DELETE FROM a": "EXPLAIN DELETE a",
    "EXPLAIN ANALYZE EXECUTE p(1)": "EXPLAIN EXECUTE p",
    "PREPARE p (int) AS UPDATE a SET n = $1": "PREPARE p UPDATE a",
    "DECLARE c_81 CURSOR FOR SELECT n FROM a": "DECLARE SELECT a",
    "GRANT SELECT, UPDATE ON a TO ada": "GRANT",
    "CREATE ROLE ada": "CREATE ROLE",
    "SAVEPOINT s_81": "SAVEPOINT",
    "NOTIFY rider_81": "NOTIFY",
  });
});

Deno.test("otel: a long summary is cut between names", () => {
  const [a, b] = ["a".repeat(200), "b".repeat(47)];
  assert.equal(outline(`SELECT FROM ${a}, ${b}, c`).summary, `SELECT ${a} ${b}`);
  assert.equal(outline(`SELECT FROM ${a}, ${b}b, c`).summary, `SELECT ${a}`);
});

Deno.test("otel: no run of keywords breaks the summary, or lets a literal into it", async () => {
  const token = fc.constantFrom(
    ...`( ) [ ] , . ; - a 'secret' select from join as into update with table create view explain
      copy call declare for set = drop materialized`.split(/\s+/),
  );
  await fc.assert(
    fc.property(fc.array(token), (tokens) => {
      assert.doesNotMatch(outline(tokens.join(" ")).summary, /secret|undefined|[?;()]/);
    }),
    { numRuns: 2000 },
  );
});

Deno.test("otel: a span without a summary is named by its database or its server", async () => {
  const server = { "server.address": "db", "server.port": 6432 };
  const cases = { "db:6432": server, shop: { ...server, "db.namespace": "shop" } };
  for (const [name, attributes] of Object.entries(cases)) {
    await using traces = tracing({ attributes });
    await using client = newClient(traces.options);
    await client.queryArray("-- ping");
    assert.equal(traces.last().name, name);
  }
});

Deno.test("otel: a procedure, a warning and several statements are told as they are", async () => {
  await using procedure = await temporary(
    "PROCEDURE",
    "() LANGUAGE plpgsql AS $$ BEGIN RAISE WARNING 'hunter2'; RAISE NOTICE 'b'; END $$",
  );
  await using traces = tracing();
  await using client = newClient(traces.options);
  await client.queryArray(`CALL howdah.public.${procedure}()`);
  assert.equal(traces.last().status.code, SpanStatusCode.UNSET);
  assert.deepEqual(traces.last().attributes, {
    "db.system.name": "postgresql",
    "db.query.text": `CALL howdah.public.${procedure}()`,
    "db.query.summary": `CALL howdah.public.${procedure}`,
    "db.stored_procedure.name": `howdah.public.${procedure}`,
    "db.operation.name": "CALL",
    "db.response.status_code": "01000",
    "db.response.returned_rows": 0,
  });
  await client.queryArray(`CALL ${procedure}(); SELECT 1`);
  assert.equal(traces.last().attributes["db.operation.name"], undefined);
  assert.equal(traces.last().attributes["db.stored_procedure.name"], undefined);
});

Deno.test("otel: error.type is the most telling name that the error has", async () => {
  class QuotaError extends Error {}
  await using traces = tracing({}, (query, next) => {
    return query.text === "refused" ? Promise.reject(new QuotaError()) : next(query);
  });
  await using client = newClient(traces.options);
  await assert.rejects(client.queryArray("refused"));
  assert.equal(traces.last().attributes["error.type"], "QuotaError");
  const ending = client.queryArray("SELECT pg_terminate_backend(pg_backend_pid())");
  await assert.rejects(ending, ConnectionError);
  assert.equal(traces.last().attributes["error.type"], "57P01");
  assert.equal(traces.last().attributes["db.response.status_code"], "57P01");
});

Deno.test("otel: an unknown option warns once", async () => {
  using log = captureLog();
  await using _first = tracing({ includeValue: true });
  await using _second = tracing({ includeValue: true });
  assert.equal(log.lines.length, 1);
  assert.match(log.lines[0], /did you mean "includeValues"/);
});

// That a real Tracer fits the type is checked with the manual's examples.
Deno.test("otel: a provider in place of a tracer is refused", () => {
  assert.throws(() => traceQueries(new sdk.BasicTracerProvider()), /give a Tracer/);
});

Deno.test("otel: a huge literal, or one continued after a vertical tab, stays out", () => {
  assert.equal(outline(`SELECT E'${"\\n".repeat(4_000_000)}'`).text, "SELECT ?");
  assert.equal(outline("SELECT E'a'\v\n'b\\'secret'").text, "SELECT ?");
});

Deno.test("otel: a literal stays out under either value of standard_conforming_strings", () => {
  const cases = {
    "SELECT 'it\\'s secret\\'' FROM t": "SELECT ? FROM t",
    "SELECT 'a\\' FROM secret --' FROM t": "SELECT ?",
    "SELECT 'a\\', 'secret' FROM t": "SELECT ?",
    "SELECT 'never closed\\' secret": "SELECT ?",
    "SELECT 'a\\n', E'\\\\' FROM t": "SELECT ?, ? FROM t",
  };
  for (const [text, expected] of Object.entries(cases)) {
    assert.equal(outline(text).text, expected, text);
    assert.doesNotMatch(outline(text).summary, /secret/);
  }
});
