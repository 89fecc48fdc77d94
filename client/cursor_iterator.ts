import type { RowBatch } from "../connection/requests/portal.ts";

export type Batches = AsyncGenerator<RowBatch, void>;

const DONE: IteratorResult<never> = Object.freeze({ done: true, value: undefined });

/** Yields items from each batch, at a third of a generator's cost in promises. */
export class CursorIterator<T> implements AsyncIterableIterator<T> {
  readonly #batches: Batches;
  readonly #takeItem: (batch: RowBatch) => T;
  readonly #countItems: (batch: RowBatch) => number;
  #batch: RowBatch | undefined;
  #itemsLeft = 0;
  #refilling: Promise<boolean> | undefined;

  constructor(
    batches: Batches,
    takeItem: (batch: RowBatch) => T,
    countItems: (batch: RowBatch) => number,
  ) {
    this.#batches = batches;
    this.#takeItem = takeItem;
    this.#countItems = countItems;
  }

  next(): Promise<IteratorResult<T>> {
    if (this.#itemsLeft === 0) {
      return (this.#refilling ??= this.#refill()).then((hasMore) => hasMore ? this.next() : DONE);
    }
    this.#itemsLeft--;
    try {
      return Promise.resolve({ done: false, value: this.#takeItem(this.#batch!) });
    } catch (error) {
      this.#itemsLeft = 0;
      // The generator frees the connection, and then throws this again.
      return this.#batches.throw(error).then(() => DONE);
    }
  }

  async #refill(): Promise<boolean> {
    try {
      const { done, value } = await this.#batches.next();
      if (done) return false;
      this.#batch = value;
      this.#itemsLeft = this.#countItems(value);
      return true;
    } finally {
      this.#refilling = undefined;
    }
  }

  async return(): Promise<IteratorResult<T>> {
    await this.#batches.return();
    this.#itemsLeft = 0;
    return DONE;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
