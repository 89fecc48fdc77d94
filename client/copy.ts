import { CopyIn } from "../connection/requests/copy_in.ts";
import { CopyOut } from "../connection/requests/copy_out.ts";
import { CopyRows } from "../connection/requests/copy_rows.ts";
import type { Call } from "../connection/call.ts";
import { type Items, Source } from "../connection/requests/source.ts";
import { isFragment, type Sql } from "../query/fragment.ts";
import { scan } from "../query/lexer.ts";
import type { CancelOptions } from "../query/input.ts";
import { traitsOf } from "../query/traits.ts";
import { run, type Target } from "./target.ts";

const SLICE_LENGTH = 256 * 1024;

/** Checks before sending, since any other statement would simply run. */
function copyText(statement: string | Sql, method: string, direction: string): string {
  if (isFragment(statement) && statement.args.length > 0) {
    throw new TypeError(`Cannot run ${method}: PostgreSQL allows no arguments in COPY`);
  }
  const text = isFragment(statement) ? statement.text : statement;
  if (typeof text === "string" && traitsOf(text).isCopy) {
    let words = "";
    let depth = 0;
    scan(text, (kind, start, end) => {
      if (kind === "comment") return;
      if (text[start] === "(") depth++;
      else if (text[start] === ")") depth--;
      else if (depth === 0) words += kind === "word" ? `${text.slice(start, end)} ` : "? ";
    });
    if (words.toUpperCase().includes(` ${direction} `)) return text;
  }
  throw new TypeError(`Cannot run ${method}: it takes one COPY ... ${direction} statement`);
}

/** Runs a copy that reads `items`, which are told to stop if it fails. */
async function consume<T>(
  target: Target,
  items: Items<T>,
  options: CancelOptions,
  create: (source: Source<T>) => Call<number>,
): Promise<number> {
  const source = new Source(items);
  try {
    return await run(target, create(source).watch(options));
  } catch (error) {
    source.stop(error);
    throw error;
  }
}

export function copyFrom(
  target: Target,
  statement: string | Sql,
  chunks: Items<Uint8Array | string>,
  options: CancelOptions,
): Promise<number> {
  // These two are iterable themselves, but by characters and by numbers.
  const isOneChunk = typeof chunks === "string" || chunks instanceof Uint8Array;
  const items = isOneChunk ? [chunks as Uint8Array | string] : chunks;
  return consume(
    target,
    items,
    options,
    (source) =>
      new CopyIn(copyText(statement, "copyFrom", "FROM STDIN"), (copy) => feedChunks(source, copy)),
  );
}

async function feedChunks(source: Source<Uint8Array | string>, copy: CopyIn): Promise<void> {
  // A surrogate pair that is split between two strings is still one character.
  let halfPair = "";
  while (copy.wantsData) {
    const pending = source.next();
    const { done, value: chunk } = "then" in pending ? await pending : pending;
    if (done) break;
    if (typeof chunk !== "string" && !(chunk instanceof Uint8Array)) {
      throw new TypeError(
        "Cannot copy a chunk: it must be a string or a Uint8Array; for rows, use copyRows",
      );
    }
    for (let at = 0; at < chunk.length && copy.wantsData; at += SLICE_LENGTH) {
      if (typeof chunk === "string") {
        const text = halfPair + chunk.slice(at, at + SLICE_LENGTH);
        halfPair = text.charCodeAt(text.length - 1) >> 10 === 0x36 ? text.slice(-1) : "";
        copy.data.text(halfPair ? text.slice(0, -1) : text);
      } else {
        copy.data.bytes(chunk.subarray(at, at + SLICE_LENGTH));
      }
      if (copy.isFull) await copy.drain();
    }
  }
  copy.data.text(halfPair);
}

export function copyRows(
  target: Target,
  table: string | readonly string[],
  columns: readonly string[],
  rows: Items<object>,
  options: CancelOptions,
): Promise<number> {
  const parts = Array.isArray(table) ? table : [table];
  return consume(target, rows, options, (source) => new CopyRows(parts, columns, source));
}

/** Starts at the first read, so a stream that nobody reads holds no connection. */
export function copyTo(
  target: Target,
  statement: string | Sql,
  options: CancelOptions,
): ReadableStream<Uint8Array> {
  let copy: CopyOut | undefined;
  let isCancelled = false;
  return new ReadableStream({
    pull(controller): void {
      if (copy) return copy.resume();
      copy = new CopyOut(copyText(statement, "copyTo", "TO STDOUT"), (chunk) => {
        controller.enqueue(chunk);
        return controller.desiredSize! >= 0;
      });
      run(target, copy.watch(options)).then(
        () => isCancelled || controller.close(),
        (error) => controller.error(error),
      );
    },
    async cancel(reason): Promise<void> {
      isCancelled = true;
      copy?.abort(reason);
      await copy?.result.catch(() => {});
    },
  }, { highWaterMark: 0 });
}
