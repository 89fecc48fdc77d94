import * as kysely from "npm:kysely@^0.29.0";
import { ConnectionError, type Pool, sql, TransactionError } from "../../mod.ts";
import { BorrowedConnection } from "./connection.ts";

// Early 0.29 releases lack this class, and a named import would fail to load there.
const { AbortedTransactionError } = kysely as {
  AbortedTransactionError?: new (options: ErrorOptions) => Error;
};

/**
 * Transactions are raw SQL on a borrowed client, since Kysely decides when they
 * end, and a savepoint must be able to recover one from an error.
 */
export class PoolDriver implements kysely.Driver {
  readonly #pool: Pool;

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  init(): Promise<void> {
    return Promise.resolve();
  }

  async acquireConnection(): Promise<BorrowedConnection> {
    // connect() would open an ended pool again, and nobody would end it.
    if (this.#pool.size === 0) {
      throw new ConnectionError("Cannot run the query: the pool has been ended");
    }
    return new BorrowedConnection(await this.#pool.connect());
  }

  beginTransaction(
    connection: BorrowedConnection,
    { isolationLevel, accessMode }: kysely.TransactionSettings,
  ): Promise<void> {
    // Kysely has checked both against its lists.
    const level = isolationLevel && `ISOLATION LEVEL ${isolationLevel}`;
    return run(connection, ["BEGIN", level, accessMode].filter(Boolean).join(" "));
  }

  async commitTransaction(connection: BorrowedConnection): Promise<void> {
    try {
      await run(connection, "COMMIT");
    } catch (error) {
      if (!(error instanceof TransactionError && AbortedTransactionError)) throw error;
      // This tells Kysely that the transaction is over, so it frees the connection.
      throw new AbortedTransactionError({ cause: error.cause });
    }
  }

  async rollbackTransaction(connection: BorrowedConnection): Promise<void> {
    try {
      await run(connection, "ROLLBACK");
    } catch (error) {
      // The server rolls back a lost session, and this error would hide the first.
      if (!(error instanceof ConnectionError)) throw error;
    }
  }

  savepoint(connection: BorrowedConnection, name: string): Promise<void> {
    return run(connection, `SAVEPOINT ${sql.identifier(name).text}`);
  }

  rollbackToSavepoint(connection: BorrowedConnection, name: string): Promise<void> {
    return run(connection, `ROLLBACK TO ${sql.identifier(name).text}`);
  }

  releaseSavepoint(connection: BorrowedConnection, name: string): Promise<void> {
    return run(connection, `RELEASE ${sql.identifier(name).text}`);
  }

  releaseConnection(connection: BorrowedConnection): Promise<void> {
    connection.release();
    return Promise.resolve();
  }

  destroy(): Promise<void> {
    // With a timeout, end() waits for borrowed clients, so open transactions can finish.
    return this.#pool.end({ timeout: Infinity });
  }
}

/** Goes through `executeQuery`, which is where Kysely attaches its log. */
async function run(connection: BorrowedConnection, text: string): Promise<void> {
  await connection.executeQuery(kysely.CompiledQuery.raw(text));
}
