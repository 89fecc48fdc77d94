/**
 * Keyset pagination over any query, forwards and backwards: one page with
 * {@linkcode paginate}, or a page for each of many parents with {@linkcode paginateEach}.
 *
 * @example
 * ```ts
 * import { Pool, sql } from "@howdah/postgres";
 * import { paginate } from "@howdah/postgres/paginate";
 *
 * await using pool = new Pool();
 * const query = sql`SELECT n FROM generate_series(1, 5) AS n`;
 * const page = await paginate(pool, query, { orderBy: [["n", "desc"]], first: 2 });
 * console.log(page.rows); // [ { n: 5 }, { n: 4 } ]
 * ```
 *
 * @module
 */

export { InvalidCursorError } from "./cursor.ts";
export type { OrderBy } from "./order.ts";
export type { Page, PageInfo, PaginateOptions } from "./pager.ts";
export { paginate, paginateEach, type PaginateEachOptions } from "./paginate.ts";
