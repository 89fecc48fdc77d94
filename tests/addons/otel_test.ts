import assert from "node:assert/strict";
import { context, SpanKind, SpanStatusCode } from "npm:@opentelemetry/api@1.9.0";
import { AsyncLocalStorageContextManager } from "npm:@opentelemetry/context-async-hooks@3.1.2";
import * as sdk from "npm:@opentelemetry/sdk-trace-base@2.12.2";
import { traceQueries } from "../../addons/otel/mod.ts";
import { outline } from "../../addons/otel/statement.ts";
import { PostgresError, TransactionError } from "../../mod.ts";
import { anyText, fc } from "../support/fast_check.ts";
import { failure, newClient, newPool } from "../support/server.ts";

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

Deno.test("otel: a span is named by its operation and first table", async () => {
  await assertSpans((span) => span.name, {
    "/* x */ select * from shop.riders r join b on true": "SELECT shop.riders",
    'INSERT INTO "Odd ""one""" (a) SELECT a FROM b': 'INSERT "Odd ""one"""',
    "UPDATE ONLY a SET n = 1 FROM b": "UPDATE a",
    "WITH x AS (SELECT 1 FROM b) DELETE FROM a": "DELETE a",
    "MERGE INTO a USING b ON true": "MERGE a",
    "SELECT extract(year FROM d), a IS DISTINCT FROM b FROM t FOR UPDATE": "SELECT t",
    "SELECT * FROM (SELECT 1) s": "SELECT",
    "SELECT 1; DELETE FROM a": "SELECT",
    "(SELECT 1) UNION (SELECT 2)": "SELECT",
    "create table a (n int)": "CREATE",
    "": "postgresql",
    "'hunter2'": "postgresql",
  });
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
