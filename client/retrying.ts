import { isStalePlan } from "../connection/operations/query.ts";
import { sleep } from "../connection/timing.ts";
import { PostgresError, TransactionError } from "../errors.ts";
import { SqlState } from "../query/sql_state.ts";
import { runCallback } from "./callback.ts";
import type { Line } from "./line.ts";
import { createTransaction, type Transaction } from "./transaction.ts";
import { beginStatement, type CallbackTransactionOptions } from "./transaction_options.ts";

const NAME = "callback";
const FIRST_BACKOFF_MS = 10;
const MAX_BACKOFF_MS = 1_000;

/** Runs an outermost callback transaction on a line, with its retries. */
export async function runTransaction<T>(
  line: Line,
  fn: (transaction: Transaction) => T | Promise<T>,
  options: CallbackTransactionOptions,
): Promise<T> {
  const { retries = 0, rollback = false } = options;
  if (typeof fn !== "function") throw new TypeError("Cannot run a transaction: give a function");
  if (!(Number.isInteger(retries) || retries === Infinity) || retries < 0) {
    throw new RangeError("Cannot run a transaction: retries must be a whole number, 0 or more");
  }
  const statements = { begin: beginStatement(options), commit: "COMMIT", rollback: "ROLLBACK" };
  let frame = line.lock(NAME, "callback");
  const running = Promise.withResolvers<void>();
  line.runningCallback = running.promise;
  try {
    for (let attempt = 0;; attempt++) {
      const transaction = createTransaction(NAME, options, line, frame);
      try {
        return await runCallback(frame, () => fn(transaction), rollback, statements);
      } catch (error) {
        if (attempt >= retries || !isTransient(error, line)) throw error;
      }
      // Locked while it waits, so that no later call on the client overtakes it.
      frame = line.lock(NAME, "callback");
      await sleep(Math.random() * Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** attempt));
    }
  } finally {
    if (line.runningCallback === running.promise) line.runningCallback = undefined;
    running.resolve();
  }
}

function isTransient(error: unknown, line: Line): boolean {
  let cause = error instanceof TransactionError ? error.cause : error;
  if (cause instanceof PostgresError && cause.code === SqlState.inFailedSqlTransaction) {
    cause = line.connection?.lastError;
  }
  return cause instanceof PostgresError &&
    (cause.code === SqlState.serializationFailure || cause.code === SqlState.deadlockDetected ||
      isStalePlan(cause));
}
