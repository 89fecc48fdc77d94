import { withCallerStack } from "../connection/caller_stack.ts";
import { logRows } from "../connection/log.ts";
import { Batch } from "../connection/operations/batch.ts";
import type { Placeholder } from "../connection/operations/placeholder.ts";
import { Query } from "../connection/operations/query.ts";
import { type CancelOptions, parseCall, type Request, toStatement } from "../query/request.ts";
import type { QueryResult, ResultType } from "../query/result.ts";
import { validateRows } from "../query/schema.ts";
import { type Executor, executorOf, run } from "./executor.ts";
import { intercept, interceptAll } from "./intercept.ts";

/** Narrows a result to what a query method returns, or throws why it does not fit. */
export type Extract<T> = (result: QueryResult, request: Request) => T | Promise<T>;

/** Runs one call of a query method. Every such method ends up here. */
export async function execute<T = QueryResult>(
  queryable: object,
  call: readonly unknown[],
  rowMode: ResultType,
  extract?: Extract<T>,
): Promise<T> {
  try {
    const executor = executorOf(queryable);
    const { interceptors, debug } = executor.config.controls;
    const request = parseCall(call);
    const result = await (interceptors.length === 0
      ? send(executor, request, rowMode)
      : intercept(executor, request, rowMode, send));
    if (debug.results) {
      logRows(result.rows);
    }
    if (extract) {
      return await extract(result, request);
    }
    return (request.settings.schema ? await validated(result, request) : result) as T;
  } catch (error) {
    throw withCallerStack(error);
  }
}

function send(
  executor: Executor,
  request: Request,
  rowMode: ResultType,
  place?: Placeholder,
): Promise<QueryResult> {
  const { camelCase, queryTimeout } = executor.config.controls;
  const query = new Query(toStatement(request, rowMode, camelCase));
  return run(executor, query.watch(request.settings, queryTimeout), place);
}

/** The result with its rows as the request's schema gives them back. */
export async function validated(result: QueryResult, { settings }: Request): Promise<QueryResult> {
  if (!settings.schema) return result;
  return { ...result, rows: await validateRows(settings.schema, result.rows) };
}

export async function executeBatch(
  queryable: object,
  queries: readonly unknown[],
  options: CancelOptions,
): Promise<QueryResult[]> {
  const executor = executorOf(queryable);
  const { interceptors, camelCase, queryTimeout, debug } = executor.config.controls;
  if (!Array.isArray(queries)) {
    throw new TypeError("Cannot run the batch: give an array of queries");
  }
  const requests = queries.map((query) => parseCall([query]));
  if (requests.some(({ settings }) => settings.signal || settings.timeout !== undefined)) {
    throw new TypeError(
      "Cannot run the batch: give signal and timeout to the batch, not to a query",
    );
  }
  const sendAll = (
    target: Executor,
    parts: Request[],
    place?: Placeholder,
  ): Promise<QueryResult[]> => {
    const batch = new Batch(parts.map((part) => toStatement(part, "object", camelCase)));
    return run(target, batch.watch(options, queryTimeout), place);
  };
  const results =
    await (interceptors.length === 0
      ? sendAll(executor, requests)
      : interceptAll(executor, requests, options.signal, sendAll));
  if (debug.results) { for (const { rows } of results) logRows(rows); }
  return await Promise.all(results.map((result, i) => validated(result, requests[i])));
}
