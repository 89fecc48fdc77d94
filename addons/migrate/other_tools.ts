// Notices a database that another tool has migrated, where every file would run a second time.

import { type Queryable, sql } from "../../mod.ts";
import { type History, textRows } from "./history.ts";

const ON_SEARCH_PATH = [
  "schema_migrations",
  "goose_db_version",
  "pgmigrations",
  "gorp_migrations",
  "flyway_schema_history",
  "schemaversion",
  "_prisma_migrations",
  "__diesel_schema_migrations",
];
const FOR_PUBLIC = ["drizzle.__drizzle_migrations", "supabase_migrations.schema_migrations"];

/** Says what to do if another tool's history has rows, and ours does not exist. */
export async function adviseBaseline(db: Queryable, history: History): Promise<string | undefined> {
  if (!history.isNew) return undefined;
  const tables = await textRows(
    db,
    sql`SELECT nspname, relname,
        has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
      FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relkind = 'r' AND (
        relname = ANY(${ON_SEARCH_PATH}) AND pg_table_is_visible(c.oid)
        OR nspname || '.' || relname = ANY(${history.schema === "public" ? FOR_PUBLIC : []}))`,
  );
  for (const [schema, name, isReadable] of tables) {
    const anyRow = sql`SELECT 1 FROM ${sql.identifier(schema, name)} LIMIT 1`;
    if (isReadable === "t" && (await textRows(db, anyRow)).length === 0) continue;
    return `${schema}.${name} shows that another tool has migrated this database; ` +
      'record what it applied with "baseline --to NAME", or if it applied none of these files, ' +
      'start with "up --name NAME"';
  }
}
