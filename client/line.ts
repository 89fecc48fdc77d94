import type { Config } from "../connection/config/config.ts";
import type { Connection } from "../connection/connection.ts";
import type { Dispatcher } from "../connection/dispatcher.ts";
import { Close, Connect } from "../connection/operations/lifecycle.ts";
import type { Operation } from "../connection/operations/operation.ts";
import type { Placeholder } from "../connection/operations/placeholder.ts";
import { ConnectionError } from "../errors.ts";
import type { CancelOptions } from "../query/request.ts";
import type { Executor, Visit } from "./executor.ts";
import { Frame, type FrameKind } from "./frame.ts";

function endedError(): Error {
  return new ConnectionError("The client has been ended: call connect() to use it again");
}

/** One caller's sole use of a dispatcher: a client's for good, or a loan from a pool. */
export class Line implements Executor {
  readonly dispatcher: Dispatcher;
  /** Settles when the callback transaction that runs now has ended, retries included. */
  runningCallback: Promise<unknown> | undefined;
  #frame: Frame | undefined;
  #connect: Connect | undefined;
  #ending: Promise<void> | undefined;
  #revoked: (() => Error) | undefined;

  constructor(dispatcher: Dispatcher) {
    this.dispatcher = dispatcher;
  }

  get config(): Config {
    return this.dispatcher.config;
  }

  get inTransaction(): boolean {
    return this.dispatcher.mayBeInTransaction;
  }

  get connection(): Connection | undefined {
    return this.#revoked ? undefined : this.dispatcher.connection;
  }

  /** The transaction or cursor that has the connection to itself. */
  get frame(): Frame | undefined {
    if (this.#frame && !this.#frame.isActive) this.#frame = undefined;
    return this.#revoked ? undefined : this.#frame;
  }

  async connect(): Promise<void> {
    if (this.#revoked) throw this.#revoked();
    // While an earlier connect() waits behind an end(), the connection is the one that is closing.
    if (this.connection && !this.#ending && this.#connect?.isSettled !== false) return;
    this.#ending = undefined;
    const connect = this.#connect = new Connect();
    this.dispatcher.submit(connect);
    await connect.result;
  }

  /** Closes the connection after the calls already made. */
  end(): Promise<void> {
    if (this.#revoked) return Promise.resolve();
    this.#frame?.revoke(endedError);
    this.#frame = undefined;
    return this.#ending ??= this.dispatcher.clean(new Close());
  }

  /** Refuses every later call, for good. */
  revoke(refusal: () => Error): void {
    this.#revoked ??= refusal;
    this.#frame?.revoke(refusal);
  }

  checkUsable(): void {
    if (this.#revoked) throw this.#revoked();
    if (this.#ending) throw endedError();
  }

  #checkFree(): void {
    this.checkUsable();
    const frame = this.frame;
    if (frame?.kind === "cursor") {
      throw new Error(
        "Cannot use the client while its cursor is open: " +
          "open the cursor in a transaction and query that, or use a pool",
      );
    }
    if (frame) {
      throw new Error(
        `Cannot use the client while its transaction ${JSON.stringify(frame.name)} is open: ` +
          "query the transaction, or use a pool",
      );
    }
    this.dispatcher.checkNotStreaming();
  }

  submit(operation: Operation, place?: Placeholder): void {
    if (!place) this.#checkFree();
    this.dispatcher.submit(operation, place);
  }

  /** Gives the connection to a new frame, which the caller then opens. */
  lock(name: string, kind: FrameKind): Frame {
    this.#checkFree();
    return this.#frame = new Frame(this.dispatcher, name, kind);
  }

  async visit(limits: CancelOptions): Promise<Visit> {
    const frame = this.lock("cursor", "cursor");
    await frame.open("BEGIN", limits);
    const isPrivate = frame.ownsTransaction;
    return {
      executor: frame,
      isPrivate,
      leave: (keep) => keep && isPrivate ? frame.finish("COMMIT") : frame.discard(),
    };
  }
}
