import { MAX_ARRAY_DEPTH } from "../limits.ts";
import {
  type CellReader,
  type Codec,
  type Formatter,
  formatterOf,
  malformed,
  quote,
} from "./codec.ts";
import { LiteralReader } from "./literal_reader.ts";
import { int32At } from "./numbers.ts";

/** An array of any depth, whose elements may be NULL. */
export type NestedArray<T> = Array<T | null | NestedArray<T>>;

/** Parses an array's text, calling `each` on the elements that are not NULL. */
export function parseArray<T>(
  text: string,
  each: (element: string) => T,
  separator = ",",
): NestedArray<T> {
  // Lower bounds, as in "[0:1]={a,b}", have no place in a JavaScript array.
  const start = text[0] === "[" ? text.indexOf("=") + 1 : 0;
  const reader = new LiteralReader(text, "array", start);
  const stops = `${separator}}`;

  const readElement = (depth: number): T | null | NestedArray<T> => {
    if (reader.accept("{")) return readLevel(depth + 1);
    const quoted = reader.quoted();
    if (quoted !== undefined) return each(quoted);
    const bare = reader.until(stops);
    return bare === "NULL" ? null : each(bare);
  };
  const readLevel = (depth: number): NestedArray<T> => {
    if (depth > MAX_ARRAY_DEPTH) throw malformed("array");
    const items: NestedArray<T> = [];
    if (reader.accept("}")) return items;
    do items.push(readElement(depth)); while (reader.accept(separator || ","));
    reader.expect("}");
    return items;
  };

  reader.expect("{");
  const items = readLevel(1);
  reader.expectEnd();
  return items;
}

function binaryArrayReader(readElement: CellReader): CellReader {
  return (bytes, start, end) => {
    const depth = int32At(bytes, start);
    let at = start + 12 + depth * 8;
    if (depth < 0 || depth > MAX_ARRAY_DEPTH || at > end) throw malformed("array");

    const readLevel = (level: number): unknown[] => {
      const count = int32At(bytes, start + 4 + level * 8);
      // Each element takes four bytes or more, which bounds the allocation.
      if (count < 1 || count * 4 > end - at) throw malformed("array");
      const items = new Array<unknown>(count);
      if (level < depth) {
        for (let i = 0; i < count; i++) items[i] = readLevel(level + 1);
        return items;
      }
      let next = at;
      for (let i = 0; i < count; i++) {
        const length = int32At(bytes, next);
        const from = next + 4;
        next = length < 0 ? from : from + length;
        if (next > end) throw malformed("array");
        items[i] = length < 0 ? null : readElement(bytes, from, next);
      }
      at = next;
      return items;
    };
    return depth === 0 ? [] : readLevel(1);
  };
}

/** Writes an array's text, with `each` for the elements that are not NULL. */
export function formatArray(
  items: readonly unknown[],
  each: Formatter,
  separator = ",",
  depth = 1,
): string {
  if (depth > MAX_ARRAY_DEPTH) {
    throw new RangeError(`an array has at most ${MAX_ARRAY_DEPTH} dimensions`);
  }
  const parts = new Array<string>(items.length);
  for (let i = 0; i < items.length; i++) {
    const item = items[i];
    if (item === null || item === undefined) parts[i] = "NULL";
    else if (typeof item === "number") parts[i] = each(item);
    else if (Array.isArray(item) && !formatterOf(item)) {
      parts[i] = formatArray(item, each, separator, depth + 1);
    } else parts[i] = quote(each(item));
  }
  return `{${parts.join(separator)}}`;
}

export function arrayCodec(element: Codec, separator: string): Codec {
  const { parse, readBinary, format } = element;
  return {
    parse: (text) => parseArray(text, parse, separator),
    readBinary: readBinary && binaryArrayReader(readBinary),
    format: format && ((items) => formatArray(items, format, separator)),
  };
}
