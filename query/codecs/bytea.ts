import { type Codec, malformed } from "./codec.ts";

const BACKSLASH = 0x5c;
const LETTER_X = 0x78;
const BYTES = /^(Uint8Array|Uint8ClampedArray|DataView|ArrayBuffer|SharedArrayBuffer)$/;
const encoder = new TextEncoder();
const HEX_DIGITS = encoder.encode("0123456789abcdef");

function readText(bytes: Uint8Array, start: number, end: number): Uint8Array {
  const isHex = end - start >= 2 && bytes[start] === BACKSLASH &&
    bytes[start + 1] === LETTER_X;
  return isHex ? readHex(bytes, start + 2, end) : readEscaped(bytes, start, end);
}

function nibble(digit: number): number {
  return (digit & 0xf) + (digit >> 6) * 9;
}

function readHex(bytes: Uint8Array, start: number, end: number): Uint8Array {
  if ((end - start) % 2) throw malformed("bytea");
  const value = new Uint8Array((end - start) / 2);
  for (let i = 0, at = start; at < end; i++, at += 2) {
    value[i] = nibble(bytes[at]) << 4 | nibble(bytes[at + 1]);
  }
  return value;
}

/** The format of `bytea_output = escape`. */
function readEscaped(bytes: Uint8Array, start: number, end: number): Uint8Array {
  const value = new Uint8Array(end - start);
  let length = 0;
  for (let at = start; at < end; length++) {
    if (bytes[at] !== BACKSLASH) {
      value[length] = bytes[at++];
    } else if (bytes[at + 1] === BACKSLASH) {
      value[length] = BACKSLASH;
      at += 2;
    } else {
      if (at + 4 > end) throw malformed("bytea");
      value[length] = (bytes[at + 1] & 7) << 6 | (bytes[at + 2] & 7) << 3 |
        bytes[at + 3] & 7;
      at += 4;
    }
  }
  return value.slice(0, length);
}

export const byteaCodec: Codec = {
  parse(text) {
    const bytes = encoder.encode(text);
    return readText(bytes, 0, bytes.length);
  },
  readText,
  readBinary: (bytes, start, end) => bytes.slice(start, end),
};

/** The bytes that a value stands for, if it is nothing but bytes. */
export function bytesOf(value: unknown): Uint8Array | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  if (value instanceof Uint8Array && value.length > 0) return value;
  const tag = (value as Record<symbol, unknown>)[Symbol.toStringTag];
  if (typeof tag !== "string" || !BYTES.test(tag)) return undefined;
  const view = ArrayBuffer.isView(value) ? value : undefined;
  const buffer = view?.buffer ?? value as ArrayBuffer;
  if ((buffer as { detached?: boolean }).detached) {
    throw new TypeError("its bytes are gone, as its buffer was transferred; pass a copy");
  }
  return new Uint8Array(buffer, view?.byteOffset, view?.byteLength);
}

/** The length of the text that `writeHex` makes of `value`. */
export function hexLength(value: Uint8Array): number {
  return 2 + value.length * 2;
}

/** Writes `value` as bytea text, `\x` and hex digits. */
export function writeHex(value: Uint8Array, target: Uint8Array, at: number): void {
  target[at++] = BACKSLASH;
  target[at++] = LETTER_X;
  for (let i = 0; i < value.length; i++) {
    target[at++] = HEX_DIGITS[value[i] >> 4];
    target[at++] = HEX_DIGITS[value[i] & 0xf];
  }
}

export function formatBytea(value: Uint8Array): string {
  const text = new Uint8Array(hexLength(value));
  writeHex(value, text, 0);
  return new TextDecoder().decode(text);
}
