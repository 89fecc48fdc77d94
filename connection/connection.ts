import { ConnectionError, messageOf, type Notice, PostgresError } from "../errors.ts";
import type { Statement } from "../query/request.ts";
import { cancelRunning } from "./cancel.ts";
import type { Config } from "./config/config.ts";
import type { Switch } from "./config/controls.ts";
import { callListener, logNotice, logQuery } from "./log.ts";
import type { Exchange } from "./operations/exchange.ts";
import {
  Body,
  type Notification,
  parseNotice,
  parseNotification,
  parseStatus,
} from "./protocol/backend.ts";
import {
  Backend,
  ProtocolViolation,
  type TransactionStatus,
  unexpectedMessage,
} from "./protocol/codes.ts";
import { Queue } from "./queue.ts";
import { StatementCache } from "./statement_cache.ts";
import { type Stream, watchForStall } from "./stream_watch.ts";
import type { Route } from "./transport/open.ts";
import type { Transport } from "./transport/transport.ts";
import { Wire, type WireListener } from "./wire.ts";

/** Until it has logged us in, a server cannot make us allocate more. */
const MAX_STARTUP_MESSAGE_BYTES = 32 * 1024;
const MAX_PARAMETERS = 1_000;

/** Whoever feeds a connection its work. */
export interface ConnectionOwner {
  readonly hasWaiting: boolean;
  /** Something finished, so more may be sent. */
  progressed(): void;
  /** These did not run, and go to the front of the queue in this order. */
  retry(exchanges: Exchange[]): void;
  /** A COPY has waited long for its source or reader. */
  streamStalled(): void;
  /** Called before the exchanges in flight are failed. */
  lost(connection: Connection): void;
}

/** One server session. Requests leave in order, and replies meet them in order. */
export class Connection implements WireListener {
  readonly config: Config;
  readonly route: Route;
  readonly wire: Wire;
  readonly statements: StatementCache;
  readonly inFlight: Queue<Exchange> = new Queue();
  /** The settings that the server reports. */
  readonly parameters: Map<string, string> = new Map();
  readonly openedAt: number = Date.now();
  owner: ConnectionOwner | undefined;
  onNotification: ((notification: Notification) => void) | undefined;
  /** Told how many milliseconds the server took over each exchange. */
  onServed: ((exchange: Exchange, duration: number) => void) | undefined;
  pid = 0;
  cancelKey: Uint8Array = new Uint8Array(4);
  status: TransactionStatus = "idle";
  mayPrepare: Switch;
  mayPipeline: Switch;
  /** The error that last failed a statement, and so any open transaction. */
  lastError: PostgresError | undefined;
  /** When the server began on the oldest exchange in flight. */
  busySince = 0;
  /** Set while a COPY streams, during which no call can be served. */
  stream: Stream | undefined;
  cancelling: Promise<void> | undefined;
  isOpen = true;
  lossCause: unknown;
  #holds = 0;
  #stopStallWatch: (() => void) | undefined;
  /** Exchanges that did not run, kept until it is clear that order allows a retry. */
  #unrun: Exchange[] = [];
  #schemaTouched = false;
  #ranSharedDdl = false;
  #schemaVersion = 0;

  constructor(config: Config, route: Route, transport: Transport) {
    this.config = config;
    this.route = route;
    this.mayPrepare = config.controls.prepare;
    this.mayPipeline = config.controls.pipeline;
    this.statements = new StatementCache(config.controls.cacheSize);
    this.wire = new Wire(transport, this, MAX_STARTUP_MESSAGE_BYTES);
  }

  /** Whether something other than the pipeline's rules stops new requests. */
  get isBlocked(): boolean {
    return this.#holds > 0 || this.#unrun.length > 0 || this.wire.isCongested;
  }

  get isIdle(): boolean {
    return this.inFlight.size === 0 && this.#holds === 0;
  }

  get hasIsoDates(): boolean {
    return this.parameters.get("DateStyle")?.startsWith("ISO") ?? true;
  }

  /** Writes a request. It leaves with the next flush of the wire. */
  send(exchange: Exchange): void {
    if (!this.isOpen) return exchange.lose(this);
    if (this.inFlight.size === 0) {
      this.busySince = Date.now();
      this.wire.holdProcess(true);
    }
    this.inFlight.push(exchange);
    try {
      exchange.write(this);
    } catch (error) {
      // Half a request may be in the buffer, as when memory runs out.
      this.destroy(error);
    }
  }

  /** Keeps the statement cache true to the SQL that is about to be written. */
  beforeStatement({ text, traits }: Statement): void {
    const { debug, schemaVersion } = this.config.controls;
    if (debug.queries) logQuery(text);
    if (schemaVersion !== this.#schemaVersion) this.statements.clear();
    this.#schemaVersion = schemaVersion;
    this.#ranSharedDdl ||= traits.isSharedDdl;
    // The end of a transaction can undo DDL, and does undo SET LOCAL.
    if (traits.changesSchema || (traits.controlsTransaction && this.#schemaTouched)) {
      this.#schemaTouched = true;
      this.statements.clear();
      this.config.controls.codecs.forgetComposites();
    }
    this.statements.writeCloses(this.wire.writer);
  }

  /** Keeps the owner from sending anything until `work`, which never rejects, ends. */
  hold(work: Promise<unknown>): void {
    this.#holds++;
    work.then(() => {
      this.#holds--;
      this.owner?.progressed();
    });
  }

  beginStream(method: string, position: Stream["position"]): void {
    this.stream = { method, position };
    // Calls made from now on are refused, so only those in line already can hang.
    if (!this.owner?.hasWaiting) return;
    this.#stopStallWatch = watchForStall(this.stream, () => this.owner?.streamStalled());
  }

  endStream(): void {
    this.#stopStallWatch?.();
    this.stream = this.#stopStallWatch = undefined;
  }

  cancel(exchange: Exchange): void {
    const isRunning = (): boolean => this.inFlight.first === exchange;
    if (this.cancelling || !isRunning()) return;
    this.cancelling = cancelRunning(this, isRunning, exchange.result)
      .then(() => this.cancelling = undefined);
    this.hold(this.cancelling);
  }

  /** Says goodbye, and resolves when nothing of the socket is left. */
  async close(): Promise<void> {
    this.wire.holdProcess(true);
    this.wire.writer.terminate();
    this.wire.flush();
    await this.wire.flushed();
    this.destroy(new Error("it was closed"));
    await this.quiet();
  }

  /** Resolves when nothing is left of a closed connection's sockets. */
  async quiet(): Promise<void> {
    await this.wire.closed;
    await this.cancelling;
  }

  /** Closes the socket at once, and fails whatever was in flight. */
  destroy(cause: unknown): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.lossCause = cause;
    this.wire.close();
    this.endStream();
    this.owner?.lost(this);
    this.#giveUpUnrun();
    while (this.inFlight.first) this.inFlight.shift()!.lose(this);
  }

  lossError(mayHaveRun: boolean, what = "The connection was lost"): ConnectionError {
    const cause = this.lossCause;
    return new ConnectionError(`${what}: ${messageOf(cause)}`, { cause, mayHaveRun });
  }

  receive(type: number, bytes: Uint8Array, start: number, end: number): void {
    const exchange = this.inFlight.first;
    if (!this.isOpen) return;
    switch (type) {
      case Backend.readyForQuery:
        return this.#ready(parseStatus(bytes, start, end));
      case Backend.errorResponse:
        return this.#error(parseNotice(new Body(bytes, start, end)));
      case Backend.noticeResponse:
        return this.#notice(parseNotice(new Body(bytes, start, end)));
      case Backend.parameterStatus:
        return this.#parameter(new Body(bytes, start, end));
      case Backend.notificationResponse:
        return this.onNotification?.(parseNotification(new Body(bytes, start, end)));
      default:
        if (!exchange) throw unexpectedMessage(type);
        exchange.receive(type, bytes, start, end);
    }
  }

  skip(type: number, size: number): void {
    const exchange = this.inFlight.first;
    const isRow = type === Backend.dataRow || type === Backend.copyData;
    const tooLong = `${size} bytes, over the limit of ${this.wire.reader.limit}`;
    if (!exchange?.text || !isRow) throw new ProtocolViolation(`a message of ${tooLong}`);
    exchange.error ??= new RangeError(`Cannot read a row of ${tooLong} (controls.maxMessageBytes)`);
  }

  afterRead(): void {
    this.owner?.progressed();
  }

  drained(): void {
    this.owner?.progressed();
  }

  broken(cause: unknown): void {
    this.destroy(cause);
  }

  #ready(status: TransactionStatus): void {
    const exchange = this.inFlight.shift();
    if (!exchange) throw unexpectedMessage(Backend.readyForQuery);
    this.status = status;
    const mayHaveCommitted = status === "idle" || exchange.traits?.startsWithCommit;
    if (this.#ranSharedDdl && mayHaveCommitted) this.config.controls.schemaVersion++;
    this.onServed?.(exchange, this.wire.lastRead - this.busySince);
    this.busySince = this.wire.lastRead;
    if (exchange.error !== undefined && exchange.deservesRetry(this)) {
      this.#unrun.push(exchange);
    } else {
      // A later call has had its turn, so the earlier ones cannot run any more.
      if (!exchange.isPooled && this.#unrun.length > 0) this.#giveUpUnrun();
      exchange.complete(this);
    }
    if (this.inFlight.size > 0) return;
    if (this.#unrun.length > 0) this.owner?.retry(this.#unrun.splice(0));
    if (this.#schemaTouched && status === "idle") {
      this.#schemaTouched = this.#ranSharedDdl = false;
      // Other connections may have looked types up before the change was committed.
      this.config.controls.codecs.forgetComposites();
    }
  }

  #giveUpUnrun(): void {
    for (const exchange of this.#unrun.splice(0)) exchange.complete(this);
  }

  #error(fields: Notice): void {
    const exchange = this.inFlight.first;
    const text = this.config.controls.debug.queryInError ? exchange?.text : undefined;
    const error = new PostgresError(fields, text);
    if (!exchange || fields.severity === "FATAL" || fields.severity === "PANIC") {
      return this.destroy(error);
    }
    exchange.error = error;
    if (this.status !== "failed") this.lastError = error;
  }

  #notice(notice: Notice): void {
    const { debug, onNotice } = this.config.controls;
    this.inFlight.first?.notice(notice);
    if (debug.notices) logNotice(notice);
    if (onNotice) callListener("controls.onNotice", () => onNotice(notice));
  }

  #parameter(body: Body): void {
    const name = body.cString();
    const value = body.cString();
    if (name === "client_encoding" && !/^(utf-?8|unicode)$/i.test(value)) {
      throw new Error("client_encoding must stay UTF8, or text would be garbled");
    }
    // A plan holds its literals as the settings of that time read them.
    if (name !== "application_name") this.statements.clear();
    this.parameters.set(name, value);
    if (this.parameters.size > MAX_PARAMETERS) throw new ProtocolViolation("too many settings");
  }
}
