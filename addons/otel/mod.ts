/**
 * OpenTelemetry spans and metrics for statements and pools. It imports no package: you bring the
 * tracer and the meter.
 *
 * @example
 * ```ts
 * import { metrics, trace } from "npm:@opentelemetry/api@1.9.0";
 * import { Pool } from "@howdah/postgres";
 * import { measurePool, measureQueries, traceQueries } from "@howdah/postgres/otel";
 *
 * const meter = metrics.getMeter("shop");
 * const interceptors = [traceQueries(trace.getTracer("shop")), measureQueries(meter)];
 * await using pool = new Pool({ controls: { interceptors } });
 * measurePool(meter, pool, "main");
 * console.log(await pool.queryValue`SELECT 1`); // 1
 * ```
 *
 * @module
 */

export type { Attributes, Meter, Span, Tracer } from "./api.ts";
export { type MeasureOptions, measurePool, measureQueries } from "./metrics.ts";
export { type TraceOptions, traceQueries } from "./spans.ts";
