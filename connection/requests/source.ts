/** Anything that yields items, now or later. */
export type Items<T> = ReadableStream<T> | Iterable<T> | AsyncIterable<T>;

/** Pulls from a stream or iterable, with no promise per item if it is synchronous. */
export class Source<T> {
  readonly next: () => IteratorResult<T> | Promise<IteratorResult<T>>;
  readonly #stop: (reason: unknown) => unknown;

  constructor(items: Items<T>) {
    if (items instanceof ReadableStream) {
      // Unlike an iterator's return(), a reader's cancel() ends a pending read.
      const reader = items.getReader();
      this.next = () => reader.read() as Promise<IteratorResult<T>>;
      this.#stop = (reason) => reader.cancel(reason);
      return;
    }
    const open = (items as AsyncIterable<T>)?.[Symbol.asyncIterator] ??
      (items as Iterable<T>)?.[Symbol.iterator];
    if (typeof open !== "function") {
      throw new TypeError(
        "Cannot copy from the source: it must be a stream or an iterable, such as file.readable",
      );
    }
    const iterator = (open as () => Iterator<T> | AsyncIterator<T>).call(items);
    this.next = () => iterator.next();
    this.#stop = () => iterator.return?.();
  }

  /** Lets the source free what it holds. It may be stuck, so nothing waits for it. */
  async stop(reason: unknown): Promise<void> {
    try {
      await this.#stop(reason);
    } catch {
      // The copy's own failure is the one to report.
    }
  }
}
