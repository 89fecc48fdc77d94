/**
 * Gathers the by-key lookups of one tick into one query.
 *
 * @example
 * ```ts
 * import { Pool } from "@howdah/postgres";
 * import { rowLoader } from "@howdah/postgres/loader";
 *
 * await using pool = new Pool();
 * const types = rowLoader<number, { typname: string }>(pool, { from: "pg_type", key: "oid" });
 * const [first, second] = await Promise.all([types.load(16), types.load(25)]);
 * console.log(first?.typname, second?.typname); // bool text
 * ```
 *
 * @module
 */

export { listLoader, type Loader, rowLoader } from "./loader.ts";
export type { ListLoaderOptions, LoaderOptions } from "./lookup.ts";
