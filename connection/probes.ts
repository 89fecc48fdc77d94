import type { Connection } from "./connection.ts";
import { runHeld } from "./operations/exchange.ts";
import { command } from "./operations/query.ts";
import { sleep, type Timer } from "./timing.ts";

/** After this long, the process may have been frozen while its socket was closed. */
export const DOZED_MS = 500;
/** After this long, a firewall may have dropped the connection without a word. */
const SLEPT_MS = 10_000;
const PING_TIMEOUT_MS = 3_000;
// A busy pooler can take a while to find a server.
const DETECTION_TIMEOUT_MS = 10_000;
const LAST_CHANCE_MS = 100;

/**
 * Settles the features that default to off behind a pooler. A pooler makes up
 * the process id that it reports at login, so the real one differs.
 */
export async function detectPooler(connection: Connection): Promise<void> {
  let isDirect = false;
  try {
    const rows = await ask(connection, "SELECT pg_catalog.pg_backend_pid()", DETECTION_TIMEOUT_MS);
    isDirect = Number((rows as string[][])[0][0]) === connection.pid;
  } catch {
    // Whatever cannot answer that gets the cautious settings.
  }
  if (connection.mayPrepare === "unlessPooled") connection.mayPrepare = isDirect;
  if (connection.mayPipeline === "unlessPooled") connection.mayPipeline = isDirect;
}

/**
 * Finds out whether an idle connection has died, before a query is sent on it.
 * Afterwards nobody could tell whether that query ran.
 */
export function checkAlive(connection: Connection, idleFor: number): Promise<void> {
  // One turn of the event loop is enough to see a close that has arrived.
  return idleFor < SLEPT_MS ? sleep(1) : ping(connection, PING_TIMEOUT_MS);
}

/** Closes the connection unless the server answers in time. */
export async function ping(connection: Connection, timeout: number): Promise<void> {
  await ask(connection, "", timeout).catch((error) => connection.destroy(error));
}

/** No caller's timeout covers a query of ours, so each has a limit of its own. */
async function ask(connection: Connection, text: string, timeout: number): Promise<unknown[]> {
  const silent = (): void =>
    connection.destroy(new Error(`the server did not answer within ${timeout} ms`));
  // If the event loop was blocked, the answer may be waiting behind the timer.
  let timer: Timer = setTimeout(() => timer = setTimeout(silent, LAST_CHANCE_MS), timeout);
  try {
    return (await runHeld(connection, command(text))).rows;
  } finally {
    clearTimeout(timer);
  }
}
