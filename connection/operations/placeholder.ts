import type { Timer } from "../timing.ts";
import { Operation } from "./operation.ts";

// An interceptor that queries its own client would otherwise wait for itself.
const MAX_BLOCKING_MS = 5_000;

/** Keeps a call's place in the queue while an interceptor is still at work on it. */
export class Placeholder extends Operation<void> {
  /** Why it lost its place, if it did. */
  loss: { error: unknown } | undefined;
  #timer: Timer | undefined;

  start(): void {
    throw new Error("A placeholder is never ready, and so never starts");
  }

  override isReady(): boolean {
    if (this.next) {
      this.#timer ??= setTimeout(() =>
        this.abort(
          new Error(
            `Cannot run the query in order: an interceptor held it for ${MAX_BLOCKING_MS} ms ` +
              "while later calls waited; an interceptor must not query the client that it serves",
          ),
        ), MAX_BLOCKING_MS);
    }
    return false;
  }

  /** Lets the calls behind it go on. */
  release(): void {
    if (this.isSettled) return;
    clearTimeout(this.#timer);
    this.resolve();
    this.onWithdrawn?.();
  }

  override fail(error: unknown): void {
    if (this.isSettled) return;
    this.loss = { error };
    this.scope?.failed(this, error);
    this.release();
  }
}
