import type { Config } from "../connection/config/config.ts";
import type { Connection } from "../connection/connection.ts";
import type { Dispatcher } from "../connection/dispatcher.ts";
import { Reset } from "../connection/operations/lifecycle.ts";
import type { Operation, Scope } from "../connection/operations/operation.ts";
import type { Placeholder } from "../connection/operations/placeholder.ts";
import { command } from "../connection/operations/query.ts";
import { messageOf, PostgresError, TransactionError } from "../errors.ts";
import type { CancelOptions } from "../query/request.ts";
import { SqlState } from "../query/sql_state.ts";
import type { Executor, Visit } from "./executor.ts";

/**
 * Who drives a transaction. A server error ends a `"manual"` one at once; the
 * others stay open, since a savepoint may yet recover them.
 */
export type FrameKind = "manual" | "callback" | "cursor";

/** One transaction, or one nested savepoint, on one connection and no other. */
export class Frame implements Scope, Executor {
  readonly name: string;
  readonly kind: FrameKind;
  readonly depth: number;
  readonly inTransaction = true;
  ownsTransaction = true;
  readonly #dispatcher: Dispatcher;
  readonly #parent: Frame | undefined;
  #child: Frame | undefined;
  #opener: Operation | undefined;
  #connection: Connection | undefined;
  /** Set once it takes no new calls. Those already queued still run. */
  #closed: (() => Error) | undefined;
  #revoked = false;
  /** The commits that wait in the queue, made before anyone could know what precedes them. */
  #commits: Operation[] = [];
  /** Set once nothing more of it may run. */
  #ended: (() => Error) | undefined;

  constructor(dispatcher: Dispatcher, name: string, kind: FrameKind, parent?: Frame) {
    this.#dispatcher = dispatcher;
    this.name = name;
    this.kind = kind;
    this.#parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  get config(): Config {
    return this.#dispatcher.config;
  }

  get isActive(): boolean {
    return this.refusal() === undefined;
  }

  get hasOpenChild(): boolean {
    return this.#child?.isActive ?? false;
  }

  /** Whether it is active, and not already on its way to an end. */
  get isOpen(): boolean {
    return !this.#closed && this.isActive;
  }

  /** The server error that has failed the transaction, if one has. */
  get failure(): PostgresError | undefined {
    return this.#connection?.status === "failed" ? this.#connection.lastError : undefined;
  }

  /** Sends the statement that opens it. Whatever follows waits for the outcome. */
  async open(text: string, limits: CancelOptions = {}): Promise<void> {
    if (this.#revoked) throw this.#closed!();
    const opener = this.#opener = command(text);
    try {
      opener.watch(limits);
    } catch (refusal) {
      this.#ended = () => this.notOpen();
      throw refusal;
    }
    // A cursor joins a raw transaction, so it must not count as a fresh start.
    if (this.kind === "cursor") opener.traits = undefined;
    await this.#queue(opener);
  }

  /** Makes a frame for a savepoint. This one takes no calls until that has ended. */
  nest(): Frame {
    this.checkOpen();
    this.#dispatcher.checkNotStreaming();
    return this.#child = new Frame(this.#dispatcher, this.name, "callback", this);
  }

  /** Sends the statement that ends it, after the calls already made. */
  async finish(text: string, isRollingBack = false): Promise<void> {
    if (this.#revoked) throw this.#closed!();
    this.#close();
    // Once it has ended, any stream on the connection is someone else's.
    if (this.isActive) this.#dispatcher.abandonStreams(isRollingBack);
    const ending = command(text);
    // A nested transaction commits with RELEASE.
    if (text.startsWith("RELEASE")) this.#awaitCommit(ending);
    await this.#queue(ending);
    this.#ended ??= () => this.notOpen();
  }

  /** Rolls back with `text` if there is anything to roll back. Never rejects. */
  async discard(text = "ROLLBACK"): Promise<void> {
    if (this.#revoked) return;
    if (this.isActive && this.ownsTransaction) await this.finish(text, true).catch(() => {});
    this.#ended ??= () => this.notOpen();
  }

  #close(): void {
    this.#closed ??= () => this.notOpen();
    // A nested callback that was not awaited must not outlive its transaction.
    this.#child?.revoke(this.#closed);
  }

  /** The connection is going to someone else, so not even an ending may be sent. */
  revoke(refusal: () => Error): void {
    this.#closed = refusal;
    this.#revoked = true;
    this.#child?.revoke(refusal);
  }

  checkOpen(): void {
    const refusal = this.#closed?.() ?? this.refusal();
    if (refusal) throw refusal;
    if (this.hasOpenChild) {
      throw new Error(
        "Cannot use a transaction while one nested in it is open: " +
          "use the one that the nested callback was given",
      );
    }
  }

  notOpen(): Error {
    return notOpenError(this.name);
  }

  submit(operation: Operation, place?: Placeholder): void {
    if (!place) {
      this.checkOpen();
      this.#dispatcher.checkNotStreaming();
    }
    this.#queue(operation, place);
  }

  visit(): Promise<Visit> {
    return Promise.resolve({ executor: this, isPrivate: false, leave: () => Promise.resolve() });
  }

  #queue<T>(operation: Operation<T>, place?: Placeholder): Promise<T> {
    operation.scope = this;
    if (operation.traits?.startsWithCommit) this.#awaitCommit(operation);
    this.#dispatcher.submit(operation, place);
    return operation.result;
  }

  #awaitCommit(commit: Operation): void {
    this.#commits = [...this.#commits.filter(({ isSettled }) => !isSettled), commit];
  }

  /** The server knows nothing of a statement that was never sent, and would commit without it. */
  #stopCommits(cause: unknown): void {
    const commits = this.#commits.splice(0).filter(({ hasStarted, isSettled }) =>
      !hasStarted && !isSettled
    );
    if (commits.length === 0) return;
    const refusal = (): Error =>
      new Error(`Cannot commit without an earlier statement that failed: ${messageOf(cause)}`, {
        cause,
      });
    // A callback's runner rolls back by itself.
    if (this.kind === "manual") this.#end(refusal);
    for (const commit of commits) commit.abort(refusal());
  }

  #end(refusal: () => Error): void {
    this.#ended = refusal;
    this.#close();
    if (this.#connection && !this.#parent && !this.#revoked) this.#dispatcher.submit(new Reset());
  }

  refusal(): Error | undefined {
    if (this.#ended) return this.#ended();
    if (this.#parent) return this.#parent.refusal();
    const connection = this.#connection;
    if (!connection) return undefined;
    if (!connection.isOpen) {
      return connection.lossError(false, "The transaction was lost with its connection");
    }
    // A raw COMMIT or ROLLBACK ends it too.
    return connection.status === "idle" && this.#opener?.isSettled ? this.notOpen() : undefined;
  }

  admit(operation: Operation, connection: Connection): void {
    if (operation !== this.#opener) return;
    if (this.#parent || connection.status === "idle") {
      this.#connection = connection;
    } else if (this.kind === "cursor") {
      this.#connection = connection;
      this.ownsTransaction = false;
      operation.resolve(undefined);
    } else {
      operation.fail(new Error("Cannot begin a transaction: a raw BEGIN has already opened one"));
    }
  }

  failed(operation: Operation, error: unknown): unknown {
    const connection = this.#connection;
    // With no connection, a server error is a refused login.
    const isManual = this.kind === "manual" && connection !== undefined;
    const serverError = error instanceof PostgresError ? error : undefined;
    // Statements behind a failed one only say that it failed.
    const cause = serverError?.code === SqlState.inFailedSqlTransaction || !serverError
      ? this.failure ?? serverError
      : serverError;
    if (!this.#ended && (operation === this.#opener || (isManual && cause && connection.isOpen))) {
      this.#end(() => cause ? new TransactionError(this.name, cause) : this.notOpen());
    }
    if (!operation.hasStarted && this.isActive && !this.#commits.includes(operation)) {
      this.#stopCommits(error);
    }
    return isManual && serverError ? new TransactionError(this.name, cause!) : error;
  }
}

export function notOpenError(name: string): Error {
  return new Error(
    `The transaction ${JSON.stringify(name)} is not open: it has ended, or not begun`,
  );
}
