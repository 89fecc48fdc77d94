// A stream can move to another server during its first read, and never after it.

import type { Cursor, Pool } from "../../mod.ts";
import type { Rotation } from "./rotation.ts";

export function routeCursor<T>(rotation: Rotation, open: (pool: Pool) => Cursor<T>): Cursor<T> {
  // Opened now, because a cursor reads its arguments at the call.
  const first = rotation.pick();
  let cursor = open(first);
  let reader: AsyncGenerator<unknown, void> | undefined;

  async function* read<Item>(
    itemsOf: (cursor: Cursor<T>) => AsyncIterable<Item>,
  ): AsyncGenerator<Item, void> {
    let items!: AsyncIterator<Item>;
    let step = await rotation.run((pool) => {
      if (pool !== first) cursor = open(pool);
      items = itemsOf(cursor)[Symbol.asyncIterator]();
      return items.next();
    }, { first });
    try {
      for (; !step.done; step = await items.next()) yield step.value;
    } finally {
      await items.return?.();
    }
  }

  function take<Item>(
    itemsOf: (cursor: Cursor<T>) => AsyncIterable<Item>,
  ): AsyncIterableIterator<Item> {
    // A second reader gets the driver's own refusal.
    const items = read(itemsOf);
    reader ??= items;
    return items;
  }

  return {
    batches: () => take((cursor) => cursor.batches()),
    [Symbol.asyncIterator]: () => take((cursor) => cursor),
    async [Symbol.asyncDispose](): Promise<void> {
      await reader?.return();
      await cursor[Symbol.asyncDispose]();
    },
  };
}

export function routeStream(
  rotation: Rotation,
  open: (pool: Pool) => ReadableStream<Uint8Array>,
): ReadableStream<Uint8Array> {
  // Opened now, so that a mistake throws at the call.
  const first = rotation.pick();
  const stream = open(first);
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let isCancelled = false;
  const start = (): Promise<ReadableStreamReadResult<Uint8Array>> =>
    rotation.run((pool) => (reader = (pool === first ? stream : open(pool)).getReader()).read(), {
      first,
      isFromServer: () => !isCancelled,
    });
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await (reader?.read() ?? start());
      if (isCancelled) return;
      if (done) controller.close();
      else controller.enqueue(value);
    },
    async cancel(reason): Promise<void> {
      isCancelled = true;
      await reader?.cancel(reason);
    },
  }, { highWaterMark: 0 });
}
