import type { Connection } from "../connection.ts";
import { Backend, unexpectedMessage } from "../protocol/codes.ts";
import { Exchange } from "./exchange.ts";
import { decodeThen, writeUnnamed } from "./query.ts";
import type { ResultReader } from "./result_reader.ts";

/** A statement whose rows are fetched in parts. It lives as long as its transaction. */
export interface Portal {
  readonly name: string;
  readonly reader: ResultReader;
  isBound: boolean;
  isExhausted: boolean;
}

/** Fetches a portal's next rows, and opens it first if need be. */
export class Fetch extends Exchange<unknown[]> {
  readonly #portal: Portal;
  readonly #count: number;

  constructor(portal: Portal, count: number) {
    super();
    this.#portal = portal;
    this.#count = count;
    this.alone = portal.reader.codecs.usesCatalog;
  }

  override get text(): string {
    return this.#portal.reader.statement.text;
  }

  write(connection: Connection): void {
    const { name, reader, isBound } = this.#portal;
    if (!isBound) {
      connection.beforeStatement(reader.statement);
      writeUnnamed(connection, reader.statement, name);
      this.#portal.isBound = true;
    }
    connection.wire.writer.execute(name, this.#count);
    connection.wire.writer.sync();
  }

  receive(type: number, bytes: Uint8Array, start: number, end: number): void {
    if (type === Backend.portalSuspended) return;
    if (type === Backend.commandComplete || type === Backend.emptyQueryResponse) {
      this.#portal.isExhausted = true;
    }
    this.#portal.reader.receive(type, bytes, start, end);
  }

  protected succeed(connection: Connection): void {
    const { reader } = this.#portal;
    decodeThen(this, connection, [reader], () => reader.takeRows());
  }
}

/** Frees a portal before its transaction ends. */
export class ClosePortal extends Exchange<void> {
  readonly #name: string;

  constructor({ name }: Portal) {
    super();
    this.#name = name;
  }

  write({ wire: { writer } }: Connection): void {
    writer.closePortal(this.#name);
    writer.sync();
  }

  receive(type: number): void {
    if (type !== Backend.closeComplete) throw unexpectedMessage(type);
  }

  protected succeed(): void {
    this.resolve();
  }
}
