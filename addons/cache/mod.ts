/**
 * Caches the results of queries that ask for it in a comment.
 *
 * @example
 * ```ts
 * import { Pool } from "@howdah/postgres";
 * import { cacheQueries } from "@howdah/postgres/cache";
 *
 * await using pool = new Pool({ controls: { interceptors: [cacheQueries()] } });
 * const lucky = () =>
 *   pool.queryValue`
 *     -- @cache-ttl 60
 *     SELECT random()`;
 * console.log(await lucky() === await lucky()); // true
 * ```
 *
 * @module
 */

import type { Interceptor, QueryResult } from "../../mod.ts";
import { readDirectives } from "./directives.ts";
import { type Entry, readEntry, writeEntry } from "./entry.ts";
import { Flights, type Landing } from "./flights.ts";
import { identify, locate } from "./identity.ts";
import { type CacheStorage, MemoryStorage } from "./storage.ts";

export { type CacheStorage, MemoryStorage, type MemoryStorageOptions } from "./storage.ts";

/** The options of {@linkcode cacheQueries}. */
export interface CacheOptions {
  /** Where entries are kept. Default: a {@linkcode MemoryStorage} of its own. */
  storage?: CacheStorage;
  /** Goes before every key, to keep apart the databases or roles that share a storage. */
  keyPrefix?: string;
  /**
   * Hears that the storage failed or that a result cannot be kept. The query
   * goes on without the cache. By default the first such error is logged.
   */
  onError?: (error: Error) => void;
}

/** Makes an interceptor that caches each query with a `-- @cache-ttl SECONDS` comment. */
export function cacheQueries(options: CacheOptions = {}): Interceptor {
  const { storage = new MemoryStorage(), keyPrefix = "", onError = logFirst() } = options;
  if (typeof storage?.get !== "function" || typeof storage.set !== "function") {
    throw new TypeError("Cannot create the cache: storage must have get and set methods");
  }
  if (typeof keyPrefix !== "string" || typeof onError !== "function") {
    throw new TypeError("Cannot create the cache: keyPrefix must be a string, onError a function");
  }
  const flights = new Flights<Entry>();

  async function tolerate<T>(action: string, step: () => T): Promise<Awaited<T> | undefined> {
    try {
      return await step();
    } catch (cause) {
      const reason = cause instanceof Error ? cause.message : String(cause);
      onError(new Error(`Cannot ${action}: ${reason}`, { cause }));
    }
  }

  return async (query, next) => {
    const directives = readDirectives(query.text);
    const identity = directives && !query.inTransaction ? identify(query) : undefined;
    if (!directives || !identity) return await next(query);
    const { ttl, discardEmpty } = directives;

    const answer = (entry: Entry): QueryResult => ({
      ...entry.result(),
      query: { text: query.text, args: identity.encoded },
    });
    const load = async (): Promise<Landing<QueryResult, Entry>> => {
      const place = await locate(directives.key, identity);
      const key = keyPrefix + place.key;
      const stored = await tolerate("read from the cache", () => storage.get(key));
      const hit = stored && readEntry(stored, place.fingerprint);
      if (hit) return { own: answer(hit), shared: hit };

      query.signal?.throwIfAborted();
      const own = await next(identity.query);
      // Any other command, or an earlier one in the text, may have effects.
      if (own.command !== "SELECT" || !own.rowDescription || own.rowsPerStatement) return { own };
      const entry = await tolerate(
        "cache the result",
        () => writeEntry(own, place.fingerprint, Date.now() + ttl),
      );
      if (entry && !(discardEmpty && own.rows.length === 0)) {
        await tolerate("write to the cache", () => storage.set(key, entry.text, ttl));
      }
      return { own, shared: entry };
    };
    return await flights.run(identity.body + identity.values, query.signal, load, answer);
  };
}

function logFirst(): (error: Error) => void {
  let hasLogged = false;
  return ({ message }) => {
    if (!hasLogged) console.error(`${message} (logged once; set onError to see every such error)`);
    hasLogged = true;
  };
}
