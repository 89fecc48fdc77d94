// Connects to the database, and brings it up to date.

import { type Interceptor, Pool, type Queryable } from "@howdah/postgres";
import { Migrator } from "@howdah/postgres/migrate";
import { fileURLToPath } from "node:url";
import { createViews, dropViews, readViews, type View } from "./views.ts";

/** Holds all of the application's objects, so that it can share a database. */
export const SCHEMA = "graphql_example";

/** How rows are read. The pool and the generated types must agree on it. */
export const ROW_FORMAT = { decodeStrategy: "plain", camelCase: true } as const;

/** Makes a pool that works in the application's schema. Without a URL, it reads `PG*` variables. */
export function openPool(url: string | undefined, interceptors: Interceptor[] = []): Pool {
  return new Pool({
    connectionString: url,
    options: { search_path: SCHEMA },
    controls: { ...ROW_FORMAT, queryTimeout: 10_000, interceptors },
  });
}

/** Applies the new migrations, and makes the views anew. */
export async function prepareDatabase(pool: Pool, views: View[] = readViews()): Promise<void> {
  const migrator = new Migrator(pool, {
    directory: fileURLToPath(new URL("migrations", import.meta.url)),
    table: `${SCHEMA}.migrations`,
  });
  // A view would keep a migration from changing the columns that it reads.
  if ((await migrator.pending()).length > 0) await inTurn(pool, dropViews);
  await migrator.up();
  // In one transaction, so that a mistake in a file leaves the old views in place.
  await inTurn(pool, async (db) => {
    await dropViews(db);
    await createViews(db, views);
  });
}

/** Runs a transaction, one at a time among servers that start together. */
function inTurn(pool: Pool, work: (db: Queryable) => Promise<void>): Promise<void> {
  return pool.transaction(async (db) => {
    await db.queryArray`SELECT pg_advisory_xact_lock(hashtext(${SCHEMA}))`;
    await work(db);
  });
}
