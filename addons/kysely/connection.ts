import type { CompiledQuery, DatabaseConnection, QueryResult } from "npm:kysely@^0.29.0";
import { type Column, ConnectionError, type PoolClient } from "../../mod.ts";

const WRITES = new Set(["INSERT", "UPDATE", "DELETE", "MERGE"]);

/** One session, from when Kysely borrows it until it gives it back. */
export class BorrowedConnection implements DatabaseConnection {
  readonly #client: PoolClient;
  /** Known after the first statement, before which a reconnection loses nothing. */
  #pid: number | undefined;
  #canceller: AbortController | undefined;

  constructor(client: PoolClient) {
    this.#client = client;
  }

  async executeQuery<R>(
    { sql: text, parameters: args }: CompiledQuery,
    options?: { signal?: AbortSignal },
  ): Promise<QueryResult<R>> {
    this.#checkSession();
    // Kysely's signal only stops the wait. It calls cancelQuery if the caller asked for more.
    this.#canceller = options?.signal && new AbortController();
    const { command, rowCount, rows, rowDescription, rowsPerStatement } = await this.#client
      .queryArray({ text, args, signal: this.#canceller?.signal });
    this.#pid ??= this.#client.session.pid;
    // Of several statements, only the last is described.
    const described = rowsPerStatement ? rows.slice(rows.length - rowsPerStatement.at(-1)!) : rows;
    return {
      rows: toObjects(described, rowDescription?.columns ?? []),
      numAffectedRows: WRITES.has(command) ? BigInt(rowCount ?? 0) : undefined,
    };
  }

  async *streamQuery<R>(
    { sql: text, parameters: args }: CompiledQuery,
    batchSize: number,
    { signal }: { signal?: AbortSignal } = {},
  ): AsyncIterableIterator<QueryResult<R>> {
    this.#checkSession();
    const { columns } = await this.#client.describe(text);
    const cursor = this.#client.cursor<unknown[]>({
      text,
      args,
      batchSize,
      signal,
      rowMode: "array",
    });
    for await (const rows of cursor.batches()) yield { rows: toObjects(rows, columns) };
  }

  cancelQuery(): Promise<void> {
    this.#canceller?.abort();
    return Promise.resolve();
  }

  release(): void {
    this.#client.release();
  }

  /** The client would reconnect, and the migrator would then go on without its lock. */
  #checkSession(): void {
    const { pid } = this.#client.session;
    if (pid === undefined || pid !== (this.#pid ?? pid)) {
      throw new ConnectionError("Cannot run the query: the connection that Kysely holds was lost");
    }
  }
}

/** Unlike `queryObject`, lets the last of two columns with one name win, as joins need. */
function toObjects<R>(rows: unknown[][], columns: readonly Column[]): R[] {
  // With its keys defined first, a row takes even "__proto__" as a plain value.
  const blank = Object.fromEntries(columns.map(({ name }) => [name, null as unknown]));
  return rows.map((values) => {
    if (values.length !== columns.length) {
      throw new RangeError(
        `Cannot read the result: it describes ${columns.length} columns, ` +
          `and a row has ${values.length}`,
      );
    }
    const row = { ...blank };
    for (let i = 0; i < values.length; i++) row[columns[i].name] = values[i];
    return row as R;
  });
}
