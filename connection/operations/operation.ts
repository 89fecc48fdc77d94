import { ConnectionError, PostgresError, TimeoutError } from "../../errors.ts";
import type { CancelOptions } from "../../query/request.ts";
import type { Traits } from "../../query/traits.ts";
import { SqlState } from "../../query/sql_state.ts";
import { UnconfirmedCancel } from "../cancel.ts";
import { MAX_DELAY_MS } from "../config/checks.ts";
import type { Connection } from "../connection.ts";

/** The transaction that an operation belongs to. */
export interface Scope {
  /** Whether the scope began the transaction, rather than joined a raw one. */
  readonly ownsTransaction: boolean;
  /** Why its operations can no longer run, if they cannot. */
  refusal(): Error | undefined;
  /** Called just before each is sent, which it can prevent by settling it. */
  admit(operation: Operation, connection: Connection): void;
  /** Told of a failure before anything else is sent. Gives the error to report. */
  failed(operation: Operation, error: unknown): unknown;
}

/** Something that waits for its turn on a connection, and settles once. */
export abstract class Operation<T = unknown> {
  next: Operation | undefined = undefined;
  readonly result: Promise<T>;
  isSettled = false;
  /** Whether nothing may be in flight before or after it. */
  alone = false;
  /** A pool's call has no order among others, and must leave no transaction open. */
  isPooled = false;
  traits: Traits | undefined = undefined;
  scope: Scope | undefined = undefined;
  /** Tells whoever queues it that it gave up its place. */
  onWithdrawn: (() => void) | undefined = undefined;
  /** Set from the moment that it starts. */
  protected connection: Connection | undefined = undefined;
  /** Whether some of its work can stand even if it is cancelled. */
  protected mayHaveCommitted = false;
  protected abortion: { reason: unknown } | undefined = undefined;
  // deno-lint-ignore no-explicit-any
  #resolve!: (value: any) => void;
  #reject!: (error: unknown) => void;
  #unwatch: (() => void) | undefined = undefined;

  constructor() {
    this.result = new Promise<T>((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get hasStarted(): boolean {
    return this.connection !== undefined;
  }

  /** Called once its turn has come. */
  abstract start(connection: Connection): void;

  /** Whether it could start now, as far as it is concerned itself. */
  isReady(_connection: Connection): boolean {
    return true;
  }

  /** Whether it would be prepared, if the server were known to allow that. */
  wantsPreparing(_connection: Connection): boolean {
    return false;
  }

  /** Stops it on the server. Only called after it has started. */
  interrupt(): void {}

  /** Its connection is wanted back: it must not wait for a reader, nor for data that would be undone. */
  abandon(_isRollingBack: boolean): void {}

  /** Makes it cancellable. Throws if the signal has aborted already. */
  watch({ signal, timeout }: CancelOptions, defaultTimeout = 0): this {
    const limit = timeout ?? defaultTimeout;
    if (!signal && limit === 0) return this;
    if (typeof limit !== "number" || !(limit >= 0)) {
      throw new RangeError("Cannot use the timeout: it must be 0 or more milliseconds");
    }
    signal?.throwIfAborted();
    // A cancel hits whatever the backend is running.
    this.alone = true;
    const onAbort = (): void => this.abort(signal?.reason);
    const onTimeout = (): void =>
      this.abort(new TimeoutError(`The query timed out after ${limit} ms`));
    signal?.addEventListener("abort", onAbort);
    const timer = limit > 0 && limit <= MAX_DELAY_MS ? setTimeout(onTimeout, limit) : undefined;
    this.#unwatch = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", onAbort);
    };
    return this;
  }

  /** If the server finishes first, it still resolves: its work was done. */
  abort(reason: unknown): void {
    if (this.isSettled || this.abortion) return;
    this.abortion = { reason };
    if (this.connection) return this.interrupt();
    this.fail(reason);
    this.onWithdrawn?.();
  }

  resolve(value: T | Promise<T>): void {
    if (this.#settle()) this.#resolve(value);
  }

  fail(error: unknown): void {
    if (!this.#settle()) return;
    const reported = this.scope ? this.scope.failed(this, error) : error;
    this.#reject(
      this.abortion ? this.#afterAbort(this.abortion.reason, error, reported) : reported,
    );
  }

  /** The abort's reason if that is what stopped it, and else what did. */
  #afterAbort(reason: unknown, error: unknown, reported: unknown): unknown {
    const isUnconfirmed = error instanceof ConnectionError &&
      error.cause instanceof UnconfirmedCancel;
    const wasCancelled = error instanceof PostgresError && error.code === SqlState.queryCanceled;
    if (!isUnconfirmed && !wasCancelled && error !== reason) return reported;
    if (!(reason instanceof TimeoutError && (isUnconfirmed || this.mayHaveCommitted))) {
      return reason;
    }
    return new TimeoutError(`${reason.message}, and may have taken effect`, {
      cause: error,
      mayHaveRun: true,
    });
  }

  #settle(): boolean {
    if (this.isSettled) return false;
    this.isSettled = true;
    this.#unwatch?.();
    return true;
  }
}
