import { type Codec, malformed } from "./codec.ts";

const MINUS = 0x2d;
const ZERO = 0x30;
const LETTER_T = 0x74;

export function int16At(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 24 | bytes[at + 1] << 16) >> 16;
}

export function int32At(bytes: Uint8Array, at: number): number {
  return bytes[at] << 24 | bytes[at + 1] << 16 | bytes[at + 2] << 8 |
    bytes[at + 3];
}

function readDigits(bytes: Uint8Array, start: number, end: number): number {
  const negative = bytes[start] === MINUS;
  let value = 0;
  for (let at = negative ? start + 1 : start; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit < 0 || digit > 9) throw malformed("integer");
    value = value * 10 + digit;
  }
  return negative ? -value : value;
}

/** Refusing other text is how a composite's altered attribute gets noticed. */
function parseNumber(text: string): number {
  const value = Number(text);
  if (text === "" || (Number.isNaN(value) && text !== "NaN")) throw malformed("number");
  return value;
}

export const boolCodec: Codec = {
  parse(text) {
    if (text !== "t" && text !== "f") throw malformed("bool");
    return text === "t";
  },
  readText: (bytes, start) => bytes[start] === LETTER_T,
};

/** For oid and xid, whose text is as quick to read as their binary form. */
export const unsignedCodec: Codec = { parse: parseNumber, readText: readDigits };

export const int2Codec: Codec = {
  ...unsignedCodec,
  readBinary(bytes, start, end) {
    if (end - start !== 2) throw malformed("int2");
    return int16At(bytes, start);
  },
};

export const int4Codec: Codec = {
  ...unsignedCodec,
  readBinary(bytes, start, end) {
    if (end - start !== 4) throw malformed("int4");
    return int32At(bytes, start);
  },
};

const int64Scratch = new DataView(new ArrayBuffer(8));

export const int8Codec: Codec = {
  parse: BigInt,
  readBinary(bytes, start, end) {
    if (end - start !== 8) throw malformed("int8");
    int64Scratch.setInt32(0, int32At(bytes, start));
    int64Scratch.setInt32(4, int32At(bytes, start + 4));
    return int64Scratch.getBigInt64(0);
  },
};

/** Floats stay text: in binary, 3.14::real would come out as 3.1400001. */
export const floatCodec: Codec = { parse: parseNumber, format: formatFloat };

export function formatFloat(value: number): string {
  return Object.is(value, -0) ? "-0" : String(value);
}
