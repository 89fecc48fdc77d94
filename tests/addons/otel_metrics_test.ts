import assert from "node:assert/strict";
import * as sdk from "npm:@opentelemetry/sdk-metrics@3.1.1";
import { measurePool, measureQueries } from "../../addons/otel/mod.ts";
import { root, runProgram } from "../support/program.ts";
import { captureLog, eventually, isOldDeno, newClient, newPool, plain } from "../support/server.ts";

const BUCKETS = [0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10];

class Reader extends sdk.MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

function metering() {
  const reader = new Reader();
  const provider = new sdk.MeterProvider({ readers: [reader] });
  return {
    meter: provider.getMeter("test"),
    async collect() {
      const { resourceMetrics, errors } = await reader.collect();
      assert.deepEqual(errors, []);
      return resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
    },
    [Symbol.asyncDispose]: () => provider.shutdown(),
  };
}

/** One pool's figures, by the end of the metric's name or by state. */
async function figures(metrics, pool) {
  const entries = (await metrics.collect()).flatMap(({ descriptor, dataPoints }) =>
    dataPoints
      .filter(({ attributes }) => attributes["db.client.connection.pool.name"] === pool)
      .map(({ attributes, value }) => [
        attributes["db.client.connection.state"] ??
          descriptor.name.replace("db.client.connection.", ""),
        value,
      ])
  );
  return Object.fromEntries(entries);
}

Deno.test("otel: durations are in seconds, by summary and outcome, and hold no value", async () => {
  await using metrics = metering();
  const attributes = { "db.namespace": "howdah" };
  const interceptors = [measureQueries(metrics.meter, { attributes })];
  await using client = newClient({ controls: { interceptors } });
  const start = performance.now();
  await client.queryArray("SELECT 'a' FROM pg_sleep(0.01)");
  await client.queryArray("SELECT 'b' FROM pg_sleep(0.02)");
  const seconds = (performance.now() - start) / 1000;
  await assert.rejects(client.queryArray`SELECT ${"hunter2"}::int`, { code: "22P02" });

  const [{ descriptor, dataPoints }] = await metrics.collect();
  assert.deepEqual([descriptor.name, descriptor.unit], ["db.client.operation.duration", "s"]);
  const common = { "db.system.name": "postgresql", ...attributes };
  assert.deepEqual(dataPoints.map(({ attributes, value }) => [value.count, attributes]), [
    [2, { ...common, "db.query.summary": "SELECT pg_sleep", "db.operation.name": "SELECT" }],
    [1, {
      ...common,
      "db.query.summary": "SELECT",
      "db.response.status_code": "22P02",
      "error.type": "22P02",
    }],
  ]);
  const { sum, buckets } = dataPoints[0].value;
  assert.deepEqual(buckets.boundaries, BUCKETS);
  assert.ok(sum >= 0.03 && sum <= seconds, `${sum} of ${seconds}`);
});

Deno.test("otel: each pool reports its connections and its waiting callers", async () => {
  await using metrics = metering();
  await using pool = newPool({ size: 2 });
  await using other = newPool({ size: 5 });
  measurePool(metrics.meter, pool, "main");
  measurePool(metrics.meter, other, "other");
  const empty = { idle: 0, used: 0, max: 2, "idle.max": 2, pending_requests: 0 };
  assert.deepEqual(await figures(metrics, "main"), empty);

  const [first, second] = [await pool.connect(), await pool.connect()];
  const third = pool.connect();
  assert.deepEqual(await figures(metrics, "main"), { ...empty, used: 2, pending_requests: 1 });
  assert.deepEqual(await figures(metrics, "other"), { ...empty, max: 5, "idle.max": 5 });
  first.release();
  (await third).release();
  assert.deepEqual(await figures(metrics, "main"), { ...empty, used: 1, idle: 1 });
  second.release();
  await pool.end();
  assert.deepEqual(await figures(metrics, "main"), { ...empty, max: 0, "idle.max": 0 });
  assert.deepEqual(
    (await metrics.collect()).map(({ descriptor, isMonotonic }) => [descriptor.unit, isMonotonic]),
    [...Array(3).fill(["{connection}", false]), ["{request}", false]],
  );
});

Deno.test("otel: a pool's name is its own until it is disposed of, or the pool ends", async () => {
  await using metrics = metering();
  await using first = newPool({ size: 1 });
  await using second = newPool({ size: 2 });
  const measured = measurePool(metrics.meter, first, "main");
  assert.throws(() => measurePool(metrics.meter, second, "main"), /give another name/);
  measured[Symbol.dispose]();
  assert.deepEqual(await figures(metrics, "main"), {});
  measurePool(metrics.meter, second, "main");
  await second.end();
  measurePool(metrics.meter, first, "main");
  assert.equal((await figures(metrics, "main")).max, 1);
});

Deno.test("otel: a mistake in setting up metrics names its remedy", async () => {
  await using metrics = metering();
  await using pool = newPool();
  assert.throws(() => measureQueries(new sdk.MeterProvider()), /give a Meter/);
  assert.throws(() => measurePool(pool, metrics.meter, "main"), /give a Meter/);
  assert.throws(() => measurePool(metrics.meter, newClient(), "main"), /give a Pool/);
  assert.throws(() => measurePool(metrics.meter, pool), /give it a name/);
  using log = captureLog();
  measureQueries(metrics.meter, { atributes: {} });
  assert.match(log.lines.join(), /did you mean "attributes"/);
});

const SERVING = `
  import { metrics, trace } from "npm:@opentelemetry/api@1.9.0";
  import { measurePool, measureQueries, traceQueries } from "${root}/addons/otel/mod.ts";
  const meter = metrics.getMeter("shop");
  const interceptors = [traceQueries(trace.getTracer("shop")), measureQueries(meter)];
  await using pool = new howdah.Pool({ ...${JSON.stringify(plain)}, controls: { interceptors } });
  measurePool(meter, pool, "main");
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, async () => {
    return new Response(await pool.queryValue("SELECT typname FROM pg_type LIMIT 1"));
  });
  await (await fetch("http://127.0.0.1:" + server.addr.port)).text();
  // Deno asks for a pool's figures only at its interval, and not at exit.
  await (await fetch(Deno.env.get("OTEL_EXPORTER_OTLP_ENDPOINT") + "/wait")).text();`;

Deno.test("otel: Deno's own exporter sends spans and metrics", { ignore: isOldDeno }, async () => {
  const bodies = [];
  const address = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using collector = Deno.serve(address, async (request) => {
    if (request.method === "POST") bodies.push(await request.json());
    else await eventually(() => JSON.stringify(bodies).includes("db.client.connection.count"));
    return Response.json({});
  });
  const env = {
    OTEL_DENO: "true",
    OTEL_METRIC_EXPORT_INTERVAL: "50",
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.addr.port}`,
  };
  await runProgram(SERVING, { flags: ["--allow-all"], env });

  const all = (...path) => path.reduce((items, key) => items.flatMap((i) => i[key] ?? []), bodies);
  const spans = all("resourceSpans", "scopeSpans", "spans");
  const { parentSpanId } = spans.find(({ name }) => name === "SELECT pg_type");
  assert.equal(spans.find(({ spanId }) => spanId === parentSpanId).name, "GET");
  const metrics = all("resourceMetrics", "scopeMetrics", "metrics");
  const metric = (name) => metrics.findLast((metric) => metric.name === `db.client.${name}`);
  assert.deepEqual(metric("operation.duration").histogram.dataPoints[0].explicitBounds, BUCKETS);
  assert.equal(metric("connection.count").sum.dataPoints.length, 2);
});
