import type { EventEmitter } from "node:events";

/** Chooses how values are read. `pg.types` is one. */
export interface PgTypes {
  /** Gives the parser of a type's text, or `undefined` for the default. It never gets NULL. */
  getTypeParser(oid: number, format: "text"): ((text: string) => unknown) | undefined;
}

/** A query with its settings. */
export interface PgQueryConfig {
  /** The SQL. */
  text: string;
  /** The values of `$1`, `$2` and so on. */
  values?: readonly unknown[];
  /** Any name lets the statement be prepared and cached. */
  name?: string;
  /** `"array"` gives rows as arrays. */
  rowMode?: "array";
  /** The parsers for this query. */
  types?: PgTypes;
  /** Milliseconds until the query is cancelled. */
  query_timeout?: number;
}

/** One column of a result. */
export interface PgField {
  /** The name that the server gave it. */
  name: string;
  /** The table that it comes from, or 0. */
  tableID: number;
  /** Its number in that table, or 0. */
  columnID: number;
  /** Its type's OID. */
  dataTypeID: number;
  /** The type's size in bytes; negative if that varies. */
  dataTypeSize: number;
  /** The type's modifier; -1 for none. */
  dataTypeModifier: number;
  /** How its values reach a parser. */
  format: "text";
}

/** What a statement did. */
export interface PgResult<R = Record<string, unknown>> {
  /** The first word of the command tag; `null` for an empty text. */
  command: string | null;
  /** The rows returned or changed; `null` where the command has no count. */
  rowCount: number | null;
  /** 0 for an INSERT, else `null`. */
  oid: number | null;
  /** The columns. */
  fields: PgField[];
  /** The rows. */
  rows: R[];
}

/** Gets an error, or else a result. */
export type PgCallback<T> = (error: Error | undefined, result: T) => void;

/** What a pool and a client share. Listeners can be added, but no event is emitted. */
export interface PgQueryable extends EventEmitter {
  /** Runs a query whose rows are arrays. */
  query<R = unknown[]>(
    query: PgQueryConfig & { rowMode: "array" },
    values?: readonly unknown[],
  ): Promise<PgResult<R>>;
  /** Runs a query. */
  query<R = Record<string, unknown>>(
    query: string | PgQueryConfig,
    values?: readonly unknown[],
  ): Promise<PgResult<R>>;
  /** Runs a query, and then calls back. */
  query<R = Record<string, unknown>>(
    query: string | PgQueryConfig,
    ...rest: [PgCallback<PgResult<R>>] | [readonly unknown[] | undefined, PgCallback<PgResult<R>>]
  ): void;
}

/** One session, borrowed from a pool. */
export interface PgClient extends PgQueryable {
  /** The server process. */
  readonly processID: number | undefined;
  /** Gives the connection back. With an error or `true`, closes it first. */
  release(destroy?: Error | boolean): void;
}

/** The part of `pg.Pool` that libraries use. */
export interface PgPool extends PgQueryable {
  /** The open connections. */
  readonly totalCount: number;
  /** The open connections that nobody uses. */
  readonly idleCount: number;
  /** The callers that wait for a connection. */
  readonly waitingCount: number;
  /** Borrows a client, which must be released. */
  connect(): Promise<PgClient>;
  /** Borrows a client, and then calls back. */
  connect(
    callback: (error: Error | undefined, client: PgClient, release: PgClient["release"]) => void,
  ): void;
  /** Ends the underlying pool, once its borrowed clients are released. */
  end(): Promise<void>;
  /** Ends the underlying pool, and then calls back. */
  end(callback: PgCallback<void>): void;
}
