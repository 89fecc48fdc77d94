import type { Config } from "../connection/config/config.ts";
import type { Operation } from "../connection/operations/operation.ts";
import type { Placeholder } from "../connection/operations/placeholder.ts";
import type { CancelOptions } from "../query/request.ts";

/** A run of calls that all reach one connection, inside one transaction. */
export interface Visit {
  readonly executor: Executor;
  /** Whether the transaction is the visit's own, so that nothing else runs in it. */
  readonly isPrivate: boolean;
  /** Ends it. A transaction of its own is committed if `keep`, else rolled back. */
  leave(keep: boolean): Promise<void>;
}

/** Where the query methods send their work: a client, a pool or a transaction. */
export interface Executor {
  readonly config: Config;
  /** Whether a call made now may run inside a transaction. */
  readonly inTransaction: boolean;
  /** Queues an operation, in the place kept for it if any. Throws to refuse it. */
  submit(operation: Operation, place?: Placeholder): void;
  /** Sets a connection aside for a cursor. */
  visit(limits: CancelOptions): Promise<Visit>;
}

// Kept outside the objects, so that `Queryable` has only public members and a
// user's own class can be one.
const executors = new WeakMap<object, Executor>();

export function attachExecutor(queryable: object, executor: Executor): void {
  executors.set(queryable, executor);
}

export function executorOf(queryable: object): Executor {
  const executor = executors.get(queryable);
  if (executor) return executor;
  throw new TypeError("Cannot run the query: the method was detached from its object");
}

export function run<T>(
  executor: Executor,
  operation: Operation<T>,
  place?: Placeholder,
): Promise<T> {
  try {
    executor.submit(operation, place);
  } catch (refusal) {
    // Failing it, rather than dropping it, also stops its timer.
    operation.fail(refusal);
  }
  return operation.result;
}
