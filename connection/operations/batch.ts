import type { Notice } from "../../errors.ts";
import type { Statement } from "../../query/request.ts";
import type { QueryResult } from "../../query/result.ts";
import type { Connection } from "../connection.ts";
import { Backend, unexpectedMessage } from "../protocol/codes.ts";
import { Exchange } from "./exchange.ts";
import { decodeThen, writeUnnamed } from "./query.ts";
import { ResultReader } from "./result_reader.ts";

/** Statements under one Sync, which the server runs as one transaction. */
export class Batch extends Exchange<QueryResult[]> {
  readonly #statements: readonly Statement[];
  #readers: ResultReader[] = [];
  #finished = 0;

  constructor(statements: readonly Statement[]) {
    super();
    for (const [index, { traits }] of statements.entries()) {
      if (!traits.controlsTransaction && !traits.isCopy) continue;
      throw new Error(
        `Cannot run query ${
          index + 1
        } in a batch: COPY and transaction control have no place in one`,
      );
    }
    this.#statements = statements;
  }

  override get text(): string | undefined {
    return this.#statements[this.#finished]?.text;
  }

  write(connection: Connection): void {
    const { codecs } = connection.config.controls;
    this.alone ||= codecs.usesCatalog;
    // This may write Close messages, which the server would skip after an error.
    for (const statement of this.#statements) connection.beforeStatement(statement);
    this.#readers = this.#statements.map((statement) => {
      writeUnnamed(connection, statement, "");
      connection.wire.writer.execute("");
      return new ResultReader(statement, codecs);
    });
    connection.wire.writer.sync();
  }

  receive(type: number, bytes: Uint8Array, start: number, end: number): void {
    const reader = this.#readers[this.#finished];
    if (!reader) throw unexpectedMessage(type);
    reader.receive(type, bytes, start, end);
    if (type === Backend.commandComplete || type === Backend.emptyQueryResponse) this.#finished++;
  }

  override notice(notice: Notice): void {
    (this.#readers[this.#finished] ?? this.#readers.at(-1))?.warnings.push(notice);
  }

  protected succeed(connection: Connection): void {
    const readers = this.#readers;
    decodeThen(this, connection, readers, () => readers.map((reader) => reader.toResult()));
  }
}
