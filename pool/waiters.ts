import type { Operation } from "../connection/operations/operation.ts";
import { type Linked, Queue } from "../connection/queue.ts";
import type { Timer } from "../connection/timing.ts";
import { TimeoutError } from "../errors.ts";

interface Waiter extends Linked<Waiter> {
  readonly operation: Operation;
  /** Counts up with each waiter, and so tells who came before an event. */
  readonly ticket: number;
  readonly since: number;
}

/** The calls that wait for a connection, in order, each for a limited time. */
export class Waiters {
  lastTicket = 0;
  readonly #queue = new Queue<Waiter>();
  readonly #timeout: number;
  readonly #onChange: () => void;
  /** Those in the queue that have given up, and are dropped at its head. */
  #withdrawn = 0;
  // All wait equally long, so one timer for the oldest serves them all.
  #timer: Timer | undefined;

  constructor(timeout: number, onChange: () => void) {
    this.#timeout = timeout;
    this.#onChange = onChange;
  }

  get size(): number {
    return this.#queue.size - this.#withdrawn;
  }

  get first(): Operation | undefined {
    while (this.#queue.first?.operation.isSettled) {
      this.#withdrawn--;
      this.shift();
    }
    return this.#queue.first?.operation;
  }

  add(operation: Operation): void {
    operation.onWithdrawn = this.#onWithdrawn;
    this.#queue.push({
      operation,
      ticket: ++this.lastTicket,
      since: performance.now(),
      next: undefined,
    });
    if (this.#timeout > 0) this.#timer ??= setTimeout(this.#expire, this.#timeout);
  }

  shift(): void {
    this.#queue.shift()!.operation.onWithdrawn = undefined;
    if (this.#queue.size > 0) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  /** The calls still waiting that came no later than `ticket`. */
  upTo(ticket: number): Operation[] {
    return this.#queue.toArray()
      .filter((waiter) => waiter.ticket <= ticket && !waiter.operation.isSettled)
      .map(({ operation }) => operation);
  }

  readonly #onWithdrawn = (): void => {
    this.#withdrawn++;
    this.#onChange();
  };

  readonly #expire = (): void => {
    this.#timer = undefined;
    while (this.first) {
      const { operation, since } = this.#queue.first!;
      const left = since + this.#timeout - performance.now();
      if (left > 0) {
        this.#timer ??= setTimeout(this.#expire, left);
        return;
      }
      operation.abort(
        new TimeoutError(
          `The pool had no connection to lend within ${this.#timeout} ms (acquireTimeout)`,
        ),
      );
    }
  };
}
