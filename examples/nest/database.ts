import type { ClientOptions, Pool } from "@howdah/postgres";
import { Migrator } from "@howdah/postgres/migrate";
import type { PoolConfig } from "./postgres/pools.ts";

/** The name of the pool that takes orders. */
export const MAIN = "main";
/** The name of the pool for reports, which can neither write nor take connections from orders. */
export const REPORTS = "reports";

const SCHEMA = "nest_shop";

/** The settings of both pools. */
export function poolConfigs(url: string): Record<typeof MAIN | typeof REPORTS, PoolConfig> {
  const client = (name: string, settings: Record<string, string> = {}): ClientOptions => ({
    connectionString: url,
    applicationName: `${SCHEMA}:${name}`,
    options: { search_path: SCHEMA, ...settings },
    controls: { camelCase: true },
  });
  return {
    [MAIN]: { client: client(MAIN), pool: { size: 10 } },
    [REPORTS]: {
      client: client(REPORTS, { default_transaction_read_only: "on", statement_timeout: "2s" }),
      pool: { size: 2, acquireTimeout: 2_000 },
    },
  };
}

/** Brings the schema up to date. The migrator creates it, as the home of its history table. */
export async function migrate(pool: Pool): Promise<void> {
  const directory = new URL("migrations", import.meta.url);
  await new Migrator(pool, { directory, table: `${SCHEMA}.migrations` }).up();
}
