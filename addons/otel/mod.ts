/**
 * OpenTelemetry spans for statements. It imports no package: you bring the tracer.
 *
 * @example
 * ```ts
 * import { trace } from "npm:@opentelemetry/api@1.9.0";
 * import { Pool } from "@howdah/postgres";
 * import { traceQueries } from "@howdah/postgres/otel";
 *
 * const interceptors = [traceQueries(trace.getTracer("shop"))];
 * await using pool = new Pool({ controls: { interceptors } });
 * console.log(await pool.queryValue`SELECT 1`); // 1
 * ```
 *
 * @module
 */

import { type Interceptor, PostgresError, SqlState, TransactionError } from "../../mod.ts";
import { outline } from "./statement.ts";

/** The part of OpenTelemetry's `Span` that is used. */
export interface Span {
  /** Whether the span was sampled. */
  isRecording(): boolean;
  /** Sets one attribute. */
  setAttribute(key: string, value: string | number | boolean): unknown;
  /** Sets the outcome. */
  setStatus(status: { code: number; message?: string }): unknown;
  /** Adds an exception event. */
  recordException(exception: Error | string): unknown;
  /** Ends the span. */
  end(): unknown;
}

/** The part of OpenTelemetry's `Tracer` that is used. */
export interface Tracer {
  /** Runs `fn` in a new child of the active span. */
  startActiveSpan<T>(
    name: string,
    options: { kind: number; attributes: Record<string, string | number | boolean> },
    fn: (span: Span) => T,
  ): T;
}

/** The options of {@linkcode traceQueries}. */
export interface TraceOptions {
  /** Added to every span, such as `db.namespace`, `server.address` and `server.port`. */
  attributes?: Record<string, string | number | boolean>;
  /**
   * Records arguments, the literals and comments of the SQL, and error messages,
   * all of which can hold private data. Default `false`.
   */
  includeValues?: boolean;
}

const SYSTEM = "postgresql";
const SPAN_KIND_CLIENT = 2;
const STATUS_ERROR = 2;

/** Makes an interceptor that gives each statement a client span, under the caller's span. */
export function traceQueries(tracer: Tracer, options: TraceOptions = {}): Interceptor {
  if (typeof tracer?.startActiveSpan !== "function") {
    throw new TypeError("Cannot trace queries: give a Tracer, as from trace.getTracer(name)");
  }
  const includeValues = options.includeValues === true;
  return (query, next) => {
    const { text, summary } = outline(query.text);
    const attributes = {
      "db.system.name": SYSTEM,
      "db.query.text": includeValues ? query.text : text,
      ...(summary && { "db.query.summary": summary }),
      ...options.attributes,
    };
    const start = { kind: SPAN_KIND_CLIENT, attributes };
    return tracer.startActiveSpan(summary || SYSTEM, start, async (span) => {
      try {
        if (includeValues && span.isRecording()) {
          query.args.forEach((arg, i) => span.setAttribute(`db.query.parameter.${i}`, show(arg)));
        }
        const result = await next(query);
        if (result.command) span.setAttribute("db.operation.name", result.command);
        span.setAttribute("db.response.returned_rows", result.rows.length);
        return result;
      } catch (error) {
        recordFailure(span, error, includeValues);
        throw error;
      } finally {
        span.end();
      }
    });
  };
}

function recordFailure(span: Span, error: unknown, includeValues: boolean): void {
  const cause = error instanceof TransactionError ? error.cause : error;
  const sqlState = cause instanceof PostgresError ? cause.code : undefined;
  span.setAttribute("error.type", sqlState ?? (error instanceof Error ? error.name : "_OTHER"));
  if (sqlState) span.setAttribute("db.response.status_code", sqlState);
  // Messages and stacks quote values, and in too many forms to find and remove them.
  if (includeValues) {
    const exception = error instanceof Error ? error : new Error(show(error));
    span.recordException(exception);
    span.setStatus({ code: STATUS_ERROR, message: exception.message });
  } else {
    const condition = Object.entries(SqlState).find(([, code]) => code === sqlState)?.[0];
    span.setStatus({ code: STATUS_ERROR, message: condition });
  }
}

/** A value for people to read. One that has no text must not fail its query here. */
function show(value: unknown): string {
  try {
    if (value === null || value === undefined) return "NULL";
    if (typeof value !== "object") return String(value);
    if (value instanceof Uint8Array) return `<${value.length} bytes>`;
    const json = JSON.stringify(value, (_, part) => typeof part === "bigint" ? `${part}` : part);
    return json.startsWith('"') ? JSON.parse(json) : json;
  } catch {
    return "<unprintable>";
  }
}
