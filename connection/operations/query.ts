import { type Notice, PostgresError, TransactionError } from "../../errors.ts";
import type { TypeInfo } from "../../query/codecs/builtin.ts";
import { internalStatement, type Statement } from "../../query/request.ts";
import type { QueryResult } from "../../query/result.ts";
import { RowShape } from "../../query/row_shape.ts";
import { madeByDriver } from "../caller_stack.ts";
import type { Connection } from "../connection.ts";
import { Body, parseParameterDescription, parseRowDescription } from "../protocol/backend.ts";
import { Backend } from "../protocol/codes.ts";
import type { PreparedStatement } from "../statement_cache.ts";
import { Exchange } from "./exchange.ts";
import { ResultReader } from "./result_reader.ts";
import { toTypeInfo, TYPE_LOOKUP } from "./type_lookup.ts";

// Past this many, waiting for a statement's Parse beats parsing it again.
const MAX_OVERTAKERS = 16;
// Errors of Bind that old parameter or result types can cause: bad data, an
// unsupported feature, a lost statement, or a name or type that does not fit.
const STALE_TYPES = /^(22|0A|26|42)/;

/** Whether the schema changed under a prepared statement, or the server lost it. */
export function isStalePlan({ fields }: PostgresError): boolean {
  return (fields.code === "0A000" && fields.routine === "RevalidateCachedQuery") ||
    (fields.code === "26000" && fields.routine === "FetchPreparedStatement");
}

/** Runs one SQL text by whichever protocol path is quickest. */
export class Query extends Exchange<QueryResult> {
  readonly #statement: Statement;
  #reader!: ResultReader;
  /** The statement that this run prepares. */
  #preparing: PreparedStatement | undefined = undefined;
  /** The statement that this run reuses, until the server has bound it. */
  #reusing: PreparedStatement | undefined = undefined;
  #mayUseCache: boolean;

  constructor(statement: Statement) {
    super();
    const { traits, args } = this.#statement = statement;
    this.traits = traits;
    this.alone = traits.controlsTransaction || traits.isScript || traits.isCopy;
    // A placeholder with no argument fails differently in the two protocols.
    this.#mayUseCache = statement.prepare && traits.isPreparable &&
      (args.length > 0 || !traits.hasPlaceholders);
  }

  override get text(): string {
    return this.#statement.text;
  }

  override isReady({ statements }: Connection): boolean {
    const prepared = this.#mayUseCache ? statements.get(this.text) : undefined;
    return !prepared || prepared.isReady || prepared.overtakers < MAX_OVERTAKERS;
  }

  override wantsPreparing({ statements }: Connection): boolean {
    return this.#mayUseCache && statements.wasSeen(this.text);
  }

  write(connection: Connection): void {
    const { statements } = connection;
    const { text } = this.#statement;
    this.#reader = new ResultReader(this.#statement, connection.config.controls.codecs);
    connection.beforeStatement(this.#statement);
    // A script or a procedure can commit part of its work.
    this.mayHaveCommitted = !this.#statement.traits.isDml;
    const mayCache = this.#mayUseCache && connection.mayPrepare !== false;
    const prepared = mayCache ? statements.get(text) : undefined;
    if (prepared?.isReady) return this.#writeReuse(connection, prepared);

    // Its types may need looking up, which later statements could spoil.
    if (this.#reader.codecs.usesCatalog) this.alone = true;
    if (prepared) {
      prepared.overtakers++;
    } else if (mayCache) {
      const isRepeat = connection.mayPrepare === true && statements.wasSeen(text);
      if (isRepeat) return this.#writePrepare(connection, statements.add(text));
      statements.markSeen(text);
    }
    const { writer } = connection.wire;
    if (this.#statement.args.length === 0) return writer.query(text);
    writeUnnamed(connection, this.#statement, "");
    writer.execute("");
    writer.sync();
  }

  #writePrepare({ wire: { writer } }: Connection, prepared: PreparedStatement): void {
    this.#preparing = prepared;
    writer.parse(prepared.name, prepared.text);
    writer.describeStatement(prepared.name);
    writer.bind("", prepared.name, this.#statement);
    writer.execute("");
    writer.sync();
  }

  #writeReuse(connection: Connection, prepared: PreparedStatement): void {
    this.#reusing = prepared;
    const shape = this.#shapeOf(connection, prepared);
    if (shape) {
      this.#reader.expect(shape);
    } else if (prepared.description) {
      this.#reader.describe(prepared.description);
      this.alone = true;
    }
    const { writer } = connection.wire;
    writer.bind("", prepared.name, this.#statement, prepared.parameterTypes, shape?.formats);
    writer.execute("");
    writer.sync();
  }

  #shapeOf(connection: Connection, prepared: PreparedStatement): RowShape | undefined {
    const { description } = prepared;
    const { codecs } = this.#reader;
    if (!description) return undefined;
    if (this.#statement.rawText) {
      return prepared.rawShape ??= new RowShape(description, codecs, false);
    }
    if (!prepared.shape && this.#reader.canDecode(description)) {
      // Binary would hide a DateStyle that the text path has to refuse.
      prepared.shape = new RowShape(description, codecs, connection.hasIsoDates);
    }
    return prepared.shape;
  }

  receive(type: number, bytes: Uint8Array, start: number, end: number): void {
    switch (type) {
      case Backend.bindComplete:
        this.#reusing = undefined;
        return;
      case Backend.parameterDescription:
      case Backend.rowDescription:
      case Backend.noData:
        if (!this.#preparing) break;
        return this.#describePrepared(this.#preparing, type, new Body(bytes, start, end));
      case Backend.copyInResponse:
        // The server answers with an error that quotes this.
        this.connection!.wire.writer.copyFail("a query has no data to send; use copyFrom");
        return this.connection!.wire.flush();
      case Backend.copyOutResponse:
      case Backend.copyData:
      case Backend.copyDone:
        this.error ??= new Error("Cannot run COPY TO STDOUT as a query: use copyTo");
        return;
    }
    const isFirstOutcome = type === Backend.commandComplete && this.#reader.command === undefined;
    this.#reader.receive(type, bytes, start, end);
    // A COMMIT after a failed statement rolls back, and the server calls that success.
    if (
      isFirstOutcome && this.#statement.traits.startsWithCommit &&
      this.#reader.command === "ROLLBACK"
    ) {
      this.error ??= new TransactionError("", this.connection!.lastError!);
    }
  }

  #describePrepared(prepared: PreparedStatement, type: number, body: Body): void {
    if (type === Backend.parameterDescription) {
      prepared.parameterTypes = parseParameterDescription(body);
      return;
    }
    if (type === Backend.rowDescription) {
      this.#reader.describe(prepared.description = parseRowDescription(body));
    }
    prepared.isReady = true;
    this.#preparing = undefined;
  }

  override notice(notice: Notice): void {
    this.#reader.warnings.push(notice);
  }

  override deservesRetry({ statements, status }: Connection): boolean {
    if (this.#preparing) statements.evict(this.#preparing);
    const { error } = this;
    if (!this.#reusing || !(error instanceof PostgresError)) return false;
    if (!STALE_TYPES.test(error.code)) return false;
    // What made one statement stale has probably reached others too.
    if (isStalePlan(error)) statements.clear();
    else statements.evict(this.#reusing);
    return status === "idle" && !this.abortion;
  }

  override rewind(): void {
    super.rewind();
    this.#reusing = undefined;
    this.#mayUseCache = false;
  }

  override complete(connection: Connection): void {
    if (this.isPooled && connection.status === "open") {
      this.error ??= new Error(
        "Cannot leave a transaction open on a pool, so it is rolled back: " +
          "use transaction(fn), or borrow a client with connect()",
      );
    }
    super.complete(connection);
  }

  protected succeed(connection: Connection): void {
    const reader = this.#reader;
    if (!reader.isRecording && reader.error === undefined) this.resolve(reader.toResult());
    else decodeThen(this, connection, [reader], () => reader.toResult());
  }
}

/** Parses, binds and describes a statement, ready for Execute. */
export function writeUnnamed({ wire }: Connection, statement: Statement, portal: string): void {
  wire.writer.parse("", statement.text);
  wire.writer.bind(portal, "", statement);
  wire.writer.describePortal(portal);
}

/** Settles an exchange once the rows that waited for their types are decoded. */
export function decodeThen<T>(
  exchange: Exchange<T>,
  connection: Connection,
  readers: readonly ResultReader[],
  value: () => T,
): void {
  const lookUp = async (oids: number[]): Promise<[number, TypeInfo][]> => {
    const { rows } = await exchange.followUp(command(TYPE_LOOKUP, [oids]));
    return (rows as (string | null)[][]).map(toTypeInfo);
  };
  const decode = async (): Promise<void> => {
    try {
      for (const reader of readers) if (reader.isRecording) await reader.decodeRecorded(lookUp);
      exchange.resolve(value());
    } catch (error) {
      exchange.fail(madeByDriver(error));
    }
  };
  const decoding = decode();
  if (!exchange.isSettled) connection.hold(decoding);
}

/** A query of the driver's own. Its rows are arrays of the server's text. */
export function command(text: string, values?: readonly unknown[]): Query {
  return new Query(internalStatement(text, values));
}
