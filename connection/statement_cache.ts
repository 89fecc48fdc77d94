import type { RowDescription } from "../query/result.ts";
import type { RowShape } from "../query/row_shape.ts";
import type { MessageWriter } from "./protocol/frontend.ts";

// Longer texts are seldom repeated, and would make the cache heavy.
const MAX_TEXT_LENGTH = 100_000;

/** A named statement on the server, or one whose Parse is on its way. */
export interface PreparedStatement {
  readonly name: string;
  readonly text: string;
  /** Whether the server has accepted and described it. */
  isReady: boolean;
  /** Runs sent unnamed while it was not ready. */
  overtakers: number;
  parameterTypes: readonly number[];
  /** Absent if it returns no rows. */
  description: RowDescription | undefined;
  /** How its rows are read; built on first use. */
  shape: RowShape | undefined;
  /** The same, for queries that want the server's text. */
  rawShape: RowShape | undefined;
}

/** The prepared statements of one connection, least recently used first. */
export class StatementCache {
  readonly #capacity: number;
  readonly #prepared = new Map<string, PreparedStatement>();
  /** Kept apart, so that a flood of one-off texts evicts nothing prepared. */
  readonly #seenOnce = new Set<string>();
  // A pooler may share a backend, where a common name would run another's SQL.
  readonly #prefix = `h${Math.random().toString(36).slice(2, 10)}_`;
  #count = 0;
  #newest: PreparedStatement | undefined;
  #toClose: string[] = [];

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  get(text: string): PreparedStatement | undefined {
    if (this.#newest?.text === text) return this.#newest;
    const statement = this.#prepared.get(text);
    if (statement) {
      this.#prepared.delete(text);
      this.#prepared.set(text, this.#newest = statement);
    }
    return statement;
  }

  wasSeen(text: string): boolean {
    return this.#seenOnce.has(text);
  }

  markSeen(text: string): void {
    if (text.length > MAX_TEXT_LENGTH) return;
    this.#seenOnce.add(text);
    if (this.#seenOnce.size > this.#capacity * 2) {
      this.#seenOnce.delete(this.#seenOnce.values().next().value!);
    }
  }

  add(text: string): PreparedStatement {
    if (this.#prepared.size >= this.#capacity) {
      this.evict(this.#prepared.values().next().value!);
    }
    this.#seenOnce.delete(text);
    this.#newest = {
      name: this.#prefix + (this.#count++).toString(36),
      text,
      isReady: false,
      overtakers: 0,
      parameterTypes: [],
      description: undefined,
      shape: undefined,
      rawShape: undefined,
    };
    this.#prepared.set(text, this.#newest);
    return this.#newest;
  }

  evict(statement: PreparedStatement): void {
    if (this.#prepared.get(statement.text) !== statement) return;
    this.#prepared.delete(statement.text);
    this.#toClose.push(statement.name);
    if (this.#newest === statement) this.#newest = undefined;
  }

  clear(): void {
    for (const statement of this.#prepared.values()) this.evict(statement);
  }

  /** Frees evicted statements on the server, ahead of the next request. */
  writeCloses(writer: MessageWriter): void {
    if (this.#toClose.length === 0) return;
    for (const name of this.#toClose) writer.closeStatement(name);
    this.#toClose = [];
  }
}
