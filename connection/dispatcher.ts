import { ConnectionError, PostgresError } from "../errors.ts";
import type { Config } from "./config/config.ts";
import { connect } from "./connect.ts";
import type { Connection, ConnectionOwner } from "./connection.ts";
import { Conversation } from "./operations/conversation.ts";
import type { Exchange } from "./operations/exchange.ts";
import { Cleanup, Close, Connect } from "./operations/lifecycle.ts";
import type { Operation } from "./operations/operation.ts";
import { Placeholder } from "./operations/placeholder.ts";
import { checkAlive, detectPooler, DOZED_MS } from "./probes.ts";
import { Queue } from "./queue.ts";
import { untilAborted, withDeadline } from "./timing.ts";

const NEXT_MICROTASK = Promise.resolve();

export interface DispatcherHooks {
  /** Prepares each new connection before any call runs on it. */
  setUp?(connection: Connection): Promise<void>;
  /** Nothing is waiting or running any more, or the idle connection was lost. */
  idle?(): void;
}

/**
 * Runs operations in the order of their calls. It decides what may share the
 * pipeline, and opens a new connection when the last one is gone.
 */
export class Dispatcher implements ConnectionOwner {
  readonly config: Config;
  connection: Connection | undefined;
  readonly waiting: Queue<Operation> = new Queue();
  readonly #hooks: DispatcherHooks;
  #opening: AbortController | undefined;
  /** The last connection, once it is lost. */
  #previous: Connection | undefined;
  /** Whether that took along a transaction that the caller began with raw SQL. */
  #lostTransaction = false;
  // Facts about the last call to start on this connection. Keeping the call
  // itself would keep its rows alive.
  #hasServed = false;
  #servedDml = false;
  #servedInScope = false;
  #conversation: Operation | undefined;
  #latestControl: Operation | undefined;
  #checkedAt = 0;
  #isScheduled = false;

  constructor(config: Config, hooks: DispatcherHooks = {}) {
    this.config = config;
    this.#hooks = hooks;
  }

  get hasWaiting(): boolean {
    return this.waiting.size > 0;
  }

  get isIdle(): boolean {
    return this.waiting.size === 0 && !this.#opening && (this.connection?.isIdle ?? true);
  }

  /** Whether a call made now might run inside a transaction. */
  get mayBeInTransaction(): boolean {
    return (this.connection?.status ?? "idle") !== "idle" || this.#lostTransaction ||
      this.#latestControl?.isSettled === false;
  }

  /** Queues an operation, last or in the place that was kept for it. */
  submit(operation: Operation, place?: Placeholder): void {
    if (operation.traits?.controlsTransaction) this.#latestControl = operation;
    operation.onWithdrawn = this.#schedule;
    this.waiting.insertAfter(place ?? this.waiting.last, operation);
    this.#schedule();
  }

  /** A call from a COPY's own source or reader would wait for itself. */
  checkNotStreaming(): void {
    const method = this.connection?.stream?.method;
    if (!method) return;
    throw new Error(
      `Cannot run a query while ${method} streams on this connection: ` +
        "wait for it to finish, or use a pool",
    );
  }

  /** Failing the COPY, and not the calls behind it, keeps a transaction all or nothing. */
  streamStalled(): void {
    const mayBeAwaited = (operation: Operation): boolean =>
      !(operation.isSettled || operation instanceof Cleanup || operation.traits?.endsTransaction);
    if (!this.waiting.toArray().some(mayBeAwaited)) return;
    this.#running?.abort(
      new Error(
        `Cannot finish ${this.connection!.stream!.method}: it stalled while other calls waited ` +
          "for its connection; do not query a client from its own COPY",
      ),
    );
  }

  /** Queues a cleanup. Streams that wait for a reader make way for it. */
  clean(cleanup: Cleanup): Promise<void> {
    const control = this.#latestControl;
    const willCommit = control?.traits?.startsWithCommit && !control.isSettled;
    this.abandonStreams(this.mayBeInTransaction && !willCommit);
    this.submit(cleanup);
    return cleanup.result;
  }

  abandonStreams(isRollingBack = false): void {
    for (const operation of [this.#running, ...this.waiting.toArray()]) {
      operation?.abandon(isRollingBack);
    }
  }

  get #running(): Operation | undefined {
    return this.#conversation ?? this.connection?.inFlight.first;
  }

  /** Takes over a connection that is open already. */
  adopt(connection: Connection): void {
    this.connection = connection;
    this.#hasServed = false;
    connection.owner = this;
  }

  /** Lets go of an adopted connection, for another dispatcher to take over. */
  disown(): void {
    if (this.connection) this.connection.owner = undefined;
    this.connection = undefined;
  }

  /** Fails everything at once, and closes the socket. */
  cut(reason: ConnectionError): void {
    this.#opening?.abort(reason);
    this.#failWaiting(reason);
    this.connection?.destroy(reason);
  }

  progressed(): void {
    if (this.waiting.size > 0) this.#schedule();
    else if (this.isIdle) this.#rest();
  }

  retry(exchanges: Exchange[]): void {
    for (const exchange of exchanges.reverse()) {
      exchange.rewind();
      this.waiting.insertAfter(undefined, exchange);
    }
  }

  lost(connection: Connection): void {
    this.connection = undefined;
    this.#previous = connection;
    if (this.#hasServed && !this.#servedInScope) {
      const unfinished = connection.inFlight.last?.traits;
      const wasEnding = unfinished?.endsTransaction;
      this.#lostTransaction = connection.status !== "idle" && !wasEnding;
      // The calls behind a lost BEGIN were meant for its transaction.
      if (unfinished?.controlsTransaction && !wasEnding) {
        this.#failWaiting(connection.lossError(false));
      }
    }
    this.#schedule();
  }

  // Waiting a microtask lets all the calls of one tick leave in one write.
  readonly #schedule = (): void => {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    NEXT_MICROTASK.then(this.#pump);
  };

  readonly #pump = (): void => {
    this.#isScheduled = false;
    while (this.waiting.first && this.#advance(this.waiting.first));
    this.connection?.wire.flush();
    if (this.isIdle) this.#rest();
  };

  #rest(): void {
    // A script that forgets end() should still exit, unless it is listening.
    if (!this.connection?.onNotification) this.connection?.wire.holdProcess(false);
    this.#hooks.idle?.();
  }

  /** Starts or drops the first operation. Gives false if it has to wait. */
  #advance(operation: Operation): boolean {
    const refusal = operation.isSettled ? undefined : operation.scope?.refusal();
    if (refusal) operation.fail(refusal);
    const connection = this.connection;
    if (!operation.isSettled && !connection) this.#withoutConnection(operation);
    if (operation.isSettled) return this.waiting.shift() !== undefined;
    if (!connection || !this.#mayStart(operation, connection)) return false;

    this.waiting.shift();
    operation.scope?.admit(operation, connection);
    if (operation.isSettled) return true;
    if (!(operation instanceof Cleanup || operation instanceof Connect)) {
      this.#hasServed = true;
      this.#servedDml = operation.traits?.isDml === true;
      this.#conversation = operation instanceof Conversation ? operation : undefined;
      // A conversation that starts outside a transaction ends any that it begins.
      this.#servedInScope = operation.scope?.ownsTransaction ??
        (this.#conversation !== undefined && connection.status === "idle");
    }
    operation.start(connection);
    return true;
  }

  #mayStart(operation: Operation, connection: Connection): boolean {
    if (connection.isBlocked) return false;
    const ahead = connection.inFlight.last;
    if (ahead) {
      return connection.mayPipeline === true && !ahead.alone && !operation.alone &&
        operation.isReady(connection);
    }
    if (operation instanceof Cleanup || operation instanceof Connect) return true;
    const probe = this.#probe(operation, connection);
    if (probe) connection.hold(probe);
    return !probe && operation.isReady(connection);
  }

  /** Starts whichever check of an idle connection is due before `operation`. */
  #probe(operation: Operation, connection: Connection): Promise<void> | undefined {
    const now = Date.now();
    const idleFor = now - Math.max(connection.wire.lastRead, this.#checkedAt);
    if (idleFor > DOZED_MS && connection.status === "idle") {
      return checkAlive(connection, idleFor).then(() => void (this.#checkedAt = Date.now()));
    }
    const wouldGain = (connection.mayPipeline === "unlessPooled" && operation.next) ||
      (connection.mayPrepare === "unlessPooled" && operation.wantsPreparing(connection));
    // The first query pays nothing. In a transaction, a SELECT of ours must not
    // be the one that takes the snapshot.
    const isHarmless = connection.status === "idle"
      ? this.#hasServed
      : connection.status === "open" && this.#servedDml;
    return wouldGain && isHarmless ? detectPooler(connection) : undefined;
  }

  /** Settles the operation, or sees to it that a connection is on its way. */
  #withoutConnection(operation: Operation): void {
    const { traits } = operation;
    const isExplicit = operation instanceof Connect;
    const startsAfresh = traits?.startsWithBegin ||
      (traits?.endsTransaction && !traits.startsWithCommit);
    if (operation instanceof Cleanup) {
      this.#lostTransaction = false;
      if (operation instanceof Close) this.#opening?.abort();
      // The lost connection's last read may still be pending, and end() leaves none.
      if (!this.#opening) operation.resolve(this.#previous?.quiet());
    } else if (this.#lostTransaction && !isExplicit && !startsAfresh) {
      if (operation instanceof Placeholder) return void operation.isReady();
      this.#lostTransaction = !traits?.endsTransaction;
      const what = "The open transaction was lost with its connection; send ROLLBACK to go on";
      operation.fail(this.#previous!.lossError(false, what));
    } else if (!this.#opening) {
      this.#lostTransaction = false;
      const tries = this.config.attempts + (isExplicit || !this.#previous ? 1 : 0);
      if (tries > 0) this.#open(tries);
      else operation.fail(this.#previous!.lossError(false, "Not connected, and attempts is 0"));
    }
  }

  async #open(tries: number): Promise<void> {
    const { signal } = this.#opening = new AbortController();
    let connection: Connection | undefined;
    const destroy = (): void => connection?.destroy(signal.reason);
    signal.addEventListener("abort", destroy);
    try {
      // end() waits for the calls before it, but not through a long series of retries.
      const isEnding = (): boolean => this.waiting.last instanceof Close;
      connection = await connect(
        this.config,
        (made) => made < tries && !(made > 1 && isEnding()),
        signal,
      );
      await this.#setUp(connection, signal);
      signal.throwIfAborted();
      if (!connection.isOpen) throw connection.lossError(false);
      this.adopt(connection);
    } catch (error) {
      await connection?.close();
      if (!signal.aborted) this.#failWaiting(error);
    }
    this.#opening = undefined;
    this.#schedule();
  }

  async #setUp(connection: Connection, signal: AbortSignal): Promise<void> {
    const { setUp } = this.#hooks;
    const limit = this.config.connectTimeout;
    const timedOut = (): Error =>
      new ConnectionError(
        `Cannot set up the new connection: timed out after ${limit} ms (connection.timeout)`,
      );
    if (!setUp) return;
    await withDeadline(
      limit,
      signal,
      timedOut,
      (deadline) => untilAborted(setUp(connection), deadline),
    );
  }

  #failWaiting(error: unknown): void {
    for (const operation of this.waiting.toArray()) {
      if (!(operation instanceof Cleanup)) operation.fail(copyOf(error));
    }
  }
}

/** Each caller gets an error of its own, whose stack can lead to its own line. */
export function copyOf(error: unknown): unknown {
  if (error instanceof PostgresError) return new PostgresError(error.fields, error.query);
  if (!(error instanceof ConnectionError)) return error;
  return new ConnectionError(error.message, { cause: error.cause });
}
