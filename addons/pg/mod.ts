/**
 * A pool in the shape of node-postgres's, for libraries that were written for `pg`.
 *
 * @example
 * ```ts
 * import { Pool } from "@howdah/postgres";
 * import { asPgPool } from "@howdah/postgres/pg";
 *
 * await using pool = new Pool();
 * const { rows } = await asPgPool(pool).query("SELECT $1::int8 AS n", [7]);
 * console.log(rows); // [ { n: "7" } ]
 * ```
 *
 * @module
 */

import type { Pool } from "../../mod.ts";
import { unknownOptionCheck } from "../../option_names.ts";
import { PoolAdapter } from "./pool.ts";
import type { PgPool, PgTypes } from "./shapes.ts";

export type {
  PgCallback,
  PgClient,
  PgField,
  PgPool,
  PgQueryable,
  PgQueryConfig,
  PgResult,
  PgTypes,
} from "./shapes.ts";

const checkOptions = unknownOptionCheck<{ types?: PgTypes }>("asPgPool", { types: true });

/**
 * Gives `pool` the shape of a `pg.Pool`. Both share the same connections.
 * `types` serves the queries that bring none of their own.
 */
export function asPgPool(pool: Pool, options: { types?: PgTypes } = {}): PgPool {
  if (typeof pool?.size !== "number" || typeof pool.queryArray !== "function") {
    throw new TypeError("Cannot adapt the pool: asPgPool takes a Pool of this driver");
  }
  checkOptions(options);
  return new PoolAdapter(pool, options.types);
}
