import { Call } from "./call.ts";

/** A place in the queue, kept for a call that is not ready yet. The calls behind it wait. */
export class Reservation extends Call<void> {
  /** The call that took the place. */
  taker: Call | undefined;
  /** Why it lost its place, if it did. */
  loss: { error: unknown } | undefined;
  readonly #limit: number;
  readonly #onOverdue: () => void;
  #isTimed = false;

  /** `onOverdue` is called once it has been all that keeps others waiting for `limit` ms. */
  constructor(limit: number, onOverdue: () => void) {
    super();
    this.#limit = limit;
    this.#onOverdue = onOverdue;
  }

  /** Told when it is first in the queue, and the connection has nothing to do. */
  block(): void {
    if (!this.next || this.#isTimed) return;
    this.#isTimed = true;
    this.after(this.#limit, this.#onOverdue);
  }

  /** Lets the calls behind it go on. */
  release(): void {
    if (this.isSettled) return;
    this.resolve();
    this.onWithdrawn?.();
  }

  override abort(reason: unknown): void {
    this.taker?.abort(reason);
    super.abort(reason);
  }

  override fail(error: unknown): void {
    if (this.isSettled) return;
    this.loss = { error };
    this.release();
  }
}
