import { toPgError } from "./errors.ts";
import type { QueryDefaults } from "./query.ts";
import type { PgCallback, PgModule, PgQueryConfig } from "./shapes.ts";

/** What a pool passes on to its clients. */
export interface Settings extends QueryDefaults {
  pg?: PgModule;
}

/** Gives the promise, or with a callback nothing, as every method of pg does. */
export function answer<T>(
  work: Promise<T>,
  callback: PgCallback<T> | undefined,
  { pg }: Settings,
  // deno-lint-ignore no-explicit-any
): any {
  const outcome = work.catch((error) => Promise.reject(toPgError(error, pg)));
  if (!callback) return outcome;
  outcome.then((value) => callback(undefined, value), (error) => callback(error, undefined!));
}

/** Sorts out the arguments of `query`. */
export function readCall(
  query: string | PgQueryConfig,
  rest: unknown[],
): [PgQueryConfig, values: unknown, PgCallback<unknown> | undefined] {
  const callback = rest.find((arg) => typeof arg === "function") as PgCallback<unknown>;
  const values = rest[0] === callback ? undefined : rest[0];
  return [typeof query === "string" ? { text: query } : query, values, callback];
}
