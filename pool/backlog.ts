import type { Call } from "../connection/call.ts";
import { Query } from "../connection/requests/query.ts";
import type { Timer } from "../connection/timing.ts";
import { Waiters } from "./waiters.ts";

const RETRY_BLOCKED_MS = 250;

/** Whether its statement has just given up on a lock, and is likely to wait for one again. */
export function isBlocked(call: Call): call is Query {
  return call instanceof Query && call.history?.isBlocked === true;
}

/**
 * Chooses which waiting call gets the next connection. They go in order, except that those bound
 * for a lock step aside, so that one locked table cannot take up the whole pool.
 */
export class Backlog {
  readonly waiters: Waiters;
  readonly #blocked: Waiters;
  readonly #onChange: () => void;
  #source: Waiters;
  // The lock that one of them needs may be free while those that run still wait for another.
  #retryTimer: Timer | undefined;
  #isRetryDue = false;

  constructor(timeout: number, onChange: () => void) {
    this.#source = this.waiters = new Waiters(timeout, onChange);
    this.#blocked = new Waiters(timeout, onChange);
    this.#onChange = onChange;
  }

  get size(): number {
    return this.waiters.size + this.#blocked.size;
  }

  get all(): Call[] {
    return [...this.#blocked.upTo(), ...this.waiters.upTo()];
  }

  /** The next call. `hasRoom` says whether one more connection may wait for a lock. */
  peek(hasRoom: () => boolean): Call | undefined {
    const blocked = this.#blocked.first;
    const mayGo = blocked && (this.#isRetryDue || !isBlocked(blocked) || hasRoom());
    this.#source = mayGo ? this.#blocked : this.waiters;
    if (mayGo) return blocked;
    for (let call; (call = this.waiters.first);) {
      if (!isBlocked(call) || hasRoom()) return call;
      this.waiters.shift();
      this.#blocked.add(call);
    }
  }

  /** Takes the call that `peek` gave. */
  take(): void {
    if (this.#source === this.#blocked) this.#isRetryDue = false;
    this.#source.shift();
  }

  /** Starts or stops the timers, once all that can be served have been. */
  settle(): void {
    this.waiters.startTimer();
    this.#blocked.startTimer();
    if (this.#blocked.size > 0) {
      this.#retryTimer ??= setTimeout(this.#retry, RETRY_BLOCKED_MS);
    } else if (this.#retryTimer !== undefined) {
      clearTimeout(this.#retryTimer);
      this.#retryTimer = undefined;
    }
  }

  readonly #retry = (): void => {
    this.#retryTimer = undefined;
    this.#isRetryDue = true;
    this.#onChange();
  };
}
