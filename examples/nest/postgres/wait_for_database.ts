import { Client, type ClientOptions } from "@howdah/postgres";
import { Logger } from "@nestjs/common";

/** How long the app waits for a database that is not up yet. */
export interface StartupOptions {
  /** How many more tries follow the first. Default 30. */
  retries?: number;
  /** The milliseconds between tries. Default 1,000. */
  delay?: number;
}

const logger = new Logger("PostgresModule");

/**
 * Resolves once a login succeeds. The driver retries what waiting can mend, such as a closed port
 * or a server that is starting, and gives up at once on a wrong password or a bad certificate.
 */
export async function waitForDatabase(
  poolName: string,
  options: ClientOptions,
  { retries = 30, delay = 1_000 }: StartupOptions = {},
): Promise<void> {
  let tries = 1;
  const interval = (): number => {
    logger.warn(`Pool "${poolName}" is waiting for its database: retry ${tries++} of ${retries}`);
    return delay;
  };
  // Only this client is so patient. A pool that was would hold every request during an outage.
  await using client = new Client({
    ...options,
    connection: { ...options.connection, attempts: retries, interval },
  });
  await client.connect().catch((cause: Error) => {
    const count = tries === 1 ? "1 try" : `${tries} tries`;
    throw new Error(`Pool "${poolName}" gave up after ${count}: ${cause.message}`, { cause });
  });
}
