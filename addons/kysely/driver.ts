import { ConnectionError, type Pool, type PoolClient, sql, TransactionError } from "../../mod.ts";
import { BorrowedConnection } from "./connection.ts";
import type { KyselyModule, TransactionSettings } from "./shapes.ts";

/** What is known of a connection's latest transaction. */
interface Attempt {
  /** It was the first thing on the session, so the connection may be held for it alone. */
  isFirst: boolean;
  failure?: { error: unknown };
}

/**
 * Transactions are raw SQL on a borrowed client, since Kysely decides when they
 * end, and a savepoint must be able to recover one from an error.
 */
export class PoolDriver {
  readonly #pool: Pool;
  readonly #kysely: KyselyModule;
  readonly #attempts = new WeakMap<BorrowedConnection, Attempt>();

  constructor(pool: Pool, kysely: KyselyModule) {
    this.#pool = pool;
    this.#kysely = kysely;
  }

  init(): Promise<void> {
    return Promise.resolve();
  }

  async acquireConnection(): Promise<BorrowedConnection> {
    return new BorrowedConnection(await this.#borrow(), () => this.#borrow());
  }

  beginTransaction(
    connection: BorrowedConnection,
    { isolationLevel, accessMode }: TransactionSettings,
  ): Promise<void> {
    this.#attempts.set(connection, { isFirst: connection.isFresh });
    // Kysely has checked both against its lists.
    const level = isolationLevel && `ISOLATION LEVEL ${isolationLevel}`;
    return this.#runOrGiveBack(connection, ["BEGIN", level, accessMode].filter(Boolean).join(" "));
  }

  async commitTransaction(connection: BorrowedConnection): Promise<void> {
    try {
      await this.#runOrGiveBack(connection, "COMMIT");
    } catch (error) {
      const { AbortedTransactionError } = this.#kysely;
      if (!(error instanceof TransactionError && AbortedTransactionError)) throw error;
      // This tells Kysely that the transaction is over, so it frees the connection if it should.
      connection.keep();
      throw new AbortedTransactionError({ cause: error.cause });
    }
  }

  async rollbackTransaction(connection: BorrowedConnection): Promise<void> {
    // The pool rolls back what it is given back.
    if (connection.isParked) return;
    try {
      await this.#run(connection, "ROLLBACK");
    } catch (error) {
      // The server rolls back a lost session, and this error would hide the first.
      if (!(error instanceof ConnectionError)) throw error;
    }
  }

  savepoint(connection: BorrowedConnection, name: string): Promise<void> {
    return this.#run(connection, `SAVEPOINT ${sql.identifier(name).text}`);
  }

  rollbackToSavepoint(connection: BorrowedConnection, name: string): Promise<void> {
    return this.#run(connection, `ROLLBACK TO ${sql.identifier(name).text}`);
  }

  releaseSavepoint(connection: BorrowedConnection, name: string): Promise<void> {
    return this.#run(connection, `RELEASE ${sql.identifier(name).text}`);
  }

  releaseConnection(connection: BorrowedConnection): Promise<void> {
    connection.release();
    return Promise.resolve();
  }

  destroy(): Promise<void> {
    // With a timeout, end() waits for borrowed clients, so open transactions can finish.
    return this.#pool.end({ timeout: Infinity });
  }

  async #borrow(): Promise<PoolClient> {
    // connect() would open an ended pool again, and nobody would end it.
    if (this.#pool.size === 0) {
      throw new ConnectionError("Cannot run the query: the pool has been ended");
    }
    return await this.#pool.connect();
  }

  /**
   * After a failure here, `startTransaction()` may never release its connection. One that ran
   * statements before BEGIN is `connection()`'s or the migrator's, which needs it and releases it.
   */
  async #runOrGiveBack(connection: BorrowedConnection, text: string): Promise<void> {
    const attempt = this.#attempts.get(connection) ?? { isFirst: false };
    // A second COMMIT would find no transaction, and succeed.
    if (attempt.failure) throw attempt.failure.error;
    try {
      await this.#run(connection, text);
    } catch (error) {
      attempt.failure = { error };
      if (attempt.isFirst) this.#giveBack(connection, error);
      throw error;
    }
  }

  #giveBack(connection: BorrowedConnection, error: unknown): void {
    if (error instanceof ConnectionError) return connection.release();
    // If it is `connection()`'s after all, its holder may need this very session.
    const isReplaceable = !connection.mayHoldState && this.#pool.size > 0;
    if (isReplaceable) connection.park();
    else connection.parkIfAbandoned();
  }

  /** Goes through `executeQuery`, which is where Kysely attaches its log. */
  async #run(connection: BorrowedConnection, text: string): Promise<void> {
    await connection.executeQuery(this.#kysely.CompiledQuery.raw(text));
  }
}
