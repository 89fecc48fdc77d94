// The codecs in which "plain" differs from "auto". Each gives a value that JSON can hold.

import { parseCivil } from "./calendar.ts";
import { type CellReader, type Codec, malformed } from "./codec.ts";
import { timestampCodec, timestamptzCodec } from "./dates.ts";
import { numericTidCodec } from "./geometry.ts";
import { floatCodec, int32At, unsignedCodec } from "./numbers.ts";

/** Rounding never brings a larger integer back into the safe range. */
function exact(value: unknown): unknown {
  if (Number.isSafeInteger(value)) return value;
  throw new RangeError(
    'under decodeStrategy "plain" an int8 is a number, which is not exact from 2^53 on; ' +
      "cast it with ::text, or set controls.decoders to { int8: String }",
  );
}

function finite(value: unknown): unknown {
  if (typeof value !== "number") return value;
  throw new RangeError(
    'under decodeStrategy "plain" a timestamp is a Date, which cannot be infinite; ' +
      "cast it with ::text, or select CASE WHEN isfinite(x) THEN x END",
  );
}

function checked({ parse, readText, readBinary }: Codec, check: typeof exact): Codec {
  const wrap = (read: CellReader | undefined): CellReader | undefined =>
    read && ((bytes, start, end) => check(read(bytes, start, end)));
  return {
    parse: (text) => check(parse(text)),
    readText: wrap(readText),
    readBinary: wrap(readBinary),
  };
}

function readInt8(bytes: Uint8Array, start: number, end: number): number {
  if (end - start !== 8) throw malformed("int8");
  return int32At(bytes, start) * 2 ** 32 + (int32At(bytes, start + 4) >>> 0);
}

/** The server's own text, which it reads back as the same day. Parsing refuses other styles. */
function parseDay(text: string): string {
  if (text.length !== 10 || text[4] !== "-") parseCivil(text, () => text);
  return text;
}

export const plainCodecs: Record<string, Codec> = {
  int8: checked({ ...unsignedCodec, readBinary: readInt8 }, exact),
  float8: floatCodec,
  oid: unsignedCodec,
  tid: numericTidCodec,
  date: { parse: parseDay },
  timestamp: checked(timestampCodec, finite),
  timestamptz: checked(timestamptzCodec, finite),
};
