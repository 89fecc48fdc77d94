// Gets a database ready for the board.

import type { Pool } from "@howdah/postgres";
import { Migrator } from "@howdah/postgres/migrate";

/** Applies the migrations that are pending. Their history is kept in the board's own schema. */
export async function migrate(pool: Pool, signal?: AbortSignal): Promise<void> {
  const directory = `${import.meta.dirname}/migrations`;
  await new Migrator(pool, { directory, table: "board.migrations" }).up({ signal });
}
