import type { QueryMethods } from "./query_methods.ts";
import type { Transaction } from "./transaction.ts";
import type { CallbackTransactionOptions } from "./transaction_options.ts";

/**
 * The query methods of `Client`, `PoolClient`, `Pool` and `Transaction`. They
 * report every failure by rejecting.
 */
export interface Queryable extends QueryMethods {
  /**
   * Runs `fn` in a transaction, which commits if it returns and rolls back if it
   * throws. Inside another transaction, this is a savepoint.
   */
  transaction<T>(
    fn: (transaction: Transaction) => T | Promise<T>,
    options?: CallbackTransactionOptions,
  ): Promise<T>;
}
