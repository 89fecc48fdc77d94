/** How much a transaction sees of others that run beside it. */
export type IsolationLevel = "read_committed" | "repeatable_read" | "serializable";

/** How a transaction begins. */
export interface TransactionOptions {
  /** Default `"read_committed"`; for `transaction(fn)`, the server's default. */
  isolation_level?: IsolationLevel;
  /** Whether to forbid writes. */
  read_only?: boolean;
  /** Lets a serializable, read-only transaction wait until it cannot fail. */
  deferrable?: boolean;
  /** Sees the data as another transaction does; from its `getSnapshot()`. */
  snapshot?: string;
}

/** The options of `transaction(fn)`. */
export interface CallbackTransactionOptions extends TransactionOptions {
  /** Reruns after a serialization failure, deadlock or stale plan. Default 0. */
  retries?: number;
  /** Rolls back even if `fn` returns, as a test would want. */
  rollback?: boolean;
  /** Stops it and rolls it back. It then rejects with the signal's reason. */
  signal?: AbortSignal;
  /** Milliseconds for all of it, from the wait for a connection to the commit; 0 for no limit. */
  timeout?: number;
}

const LEVELS = new Map<string, string>([
  ["read_committed", "READ COMMITTED"],
  ["repeatable_read", "REPEATABLE READ"],
  ["serializable", "SERIALIZABLE"],
]);

export function beginStatement(options: TransactionOptions): string {
  const { isolation_level, read_only, deferrable, snapshot } = options;
  let text = "BEGIN";
  if (isolation_level !== undefined) {
    if (!LEVELS.has(isolation_level)) {
      throw new TypeError(
        `Cannot begin a transaction at the isolation level ${JSON.stringify(isolation_level)}: ` +
          `use ${[...LEVELS.keys()].join(", ")}`,
      );
    }
    text += ` ISOLATION LEVEL ${LEVELS.get(isolation_level)}`;
  }
  if (read_only !== undefined) text += read_only ? " READ ONLY" : " READ WRITE";
  if (deferrable !== undefined) text += deferrable ? " DEFERRABLE" : " NOT DEFERRABLE";
  if (!snapshot) return text;
  // SET takes no parameter. An E string reads the same under any settings.
  return `${text}; SET TRANSACTION SNAPSHOT E'${snapshot.replace(/['\\]/g, "$&$&")}'`;
}
