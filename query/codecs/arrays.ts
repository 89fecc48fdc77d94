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
import { int32At, int4Codec } from "./numbers.ts";
import { readString } from "./text.ts";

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

const OPEN_BRACE = 0x7b;
const CLOSE_BRACE = 0x7d;
const COMMA = 0x2c;
const QUOTE = 0x22;
const LETTER_N = 0x4e;

/** Reads a flat array of bare elements from its bytes, and leaves any other to `parse`. */
function textArrayReader(readElement: CellReader, parse: Codec["parse"]): CellReader {
  return (bytes, start, end) => {
    let count = 1;
    let isPlain = end - start > 2 && bytes[start] === OPEN_BRACE && bytes[end - 1] === CLOSE_BRACE;
    for (let at = start + 1; at < end && isPlain; at++) {
      const byte = bytes[at];
      if (byte === COMMA) count++;
      else isPlain = byte !== QUOTE && byte !== OPEN_BRACE && byte !== LETTER_N;
    }
    if (!isPlain) return parse(readString(bytes, start, end));
    const items = new Array<unknown>(count);
    for (let i = 0, at = start + 1; i < count; i++, at++) {
      const from = at;
      while (bytes[at] !== COMMA && at < end - 1) at++;
      items[i] = readElement(bytes, from, at);
    }
    return items;
  };
}

function binaryArrayReader(readElement: CellReader): CellReader {
  return (bytes, start, end) => {
    const depth = int32At(bytes, start);
    let at = start + 12 + depth * 8;
    if (depth < 0 || depth > MAX_ARRAY_DEPTH || at > end) throw malformed("array");
    let count = depth === 0 ? 0 : 1;
    for (let level = 1; level <= depth; level++) {
      const size = int32At(bytes, start + 4 + level * 8);
      count *= size;
      // Each element takes four bytes or more, which bounds the allocation.
      if (size < 1 || count * 4 > end - at) throw malformed("array");
    }
    let items = new Array<unknown>(count);
    // Integers with no NULL among them are common enough for a loop that calls no reader.
    const isPlainInt4 = readElement === int4Codec.readBinary && end - at === count * 8 &&
      int32At(bytes, start + 4) === 0;
    for (let i = 0; i < count && isPlainInt4; i++) items[i] = int32At(bytes, at + i * 8 + 4);
    for (let i = 0; i < count && !isPlainInt4; i++) {
      const length = int32At(bytes, at);
      const from = at + 4;
      at = length < 0 ? from : from + length;
      if (at > end) throw malformed("array");
      items[i] = length < 0 ? null : readElement(bytes, from, at);
    }
    for (let level = depth; level > 1; level--) {
      items = grouped(items, int32At(bytes, start + 4 + level * 8));
    }
    return items;
  };
}

function grouped(items: unknown[], size: number): unknown[][] {
  return Array.from(
    { length: items.length / size },
    (_, i) => items.slice(i * size, (i + 1) * size),
  );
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
  const { readText, readBinary, format } = element;
  const parse = (text: string): unknown => parseArray(text, element.parse, separator);
  return {
    parse,
    readText: readText && separator === "," ? textArrayReader(readText, parse) : undefined,
    readBinary: readBinary && binaryArrayReader(readBinary),
    format: format && ((items) => formatArray(items, format, separator)),
  };
}
