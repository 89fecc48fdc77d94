/**
 * Schema migrations from a folder of SQL and TypeScript files. Run this module with `--help` for
 * the command.
 *
 * @example
 * ```ts
 * import { Pool } from "@howdah/postgres";
 * import { Migrator } from "@howdah/postgres/migrate";
 *
 * await using pool = new Pool();
 * const migrator = new Migrator(pool, { directory: "migrations" });
 * const [file] = await migrator.create("add riders");
 * await Deno.writeTextFile(file, "CREATE TABLE riders (id int);");
 * console.log((await migrator.up()).length); // 1
 * ```
 *
 * @module
 */

import { runIfMain } from "../../runtime/command.ts";
import { main } from "./command.ts";

export { MigrationError } from "./error.ts";
export {
  type BaselineOptions,
  type MigrationResult,
  Migrator,
  type MigratorOptions,
  type RunOptions,
} from "./migrator.ts";
export type {
  ExecutedMigration,
  MigrationStatus,
  PendingMigration,
  Repair,
  Selection,
} from "./plan.ts";

runIfMain({ main: import.meta.main, url: import.meta.url }, main);
