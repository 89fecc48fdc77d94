// Writes generated.ts. Run it with `deno task generate` after changing a view or a table.

import type { Queryable } from "@howdah/postgres";
import { generate } from "@howdah/postgres/codegen";
import { openPool, prepareDatabase, ROW_FORMAT, SCHEMA } from "./database.ts";
import { readViews, type View } from "./views.ts";

/** Where the types are kept. */
export const GENERATED_FILE: URL = new URL("generated.ts", import.meta.url);

/** Gives the types of a database that is up to date. */
export function generateTypes(db: Queryable): Promise<string> {
  const notNull = readViews().flatMap(notNullColumns);
  return generate(db, { schemas: [SCHEMA], notNull, ...ROW_FORMAT });
}

/** PostgreSQL does not know which of a view's columns are never NULL, so its file lists them. */
function notNullColumns({ text }: View): string[] {
  const view = /^CREATE VIEW (\w+)/im.exec(text)?.[1];
  const columns = /^-- @not-null (.+)/m.exec(text)?.[1].split(",") ?? [];
  return columns.map((column) => `${SCHEMA}.${view}.${column.trim()}`);
}

if (import.meta.main) {
  await using pool = openPool(Deno.env.get("DATABASE_URL"));
  await prepareDatabase(pool);
  await Deno.writeTextFile(GENERATED_FILE, await generateTypes(pool));
}
