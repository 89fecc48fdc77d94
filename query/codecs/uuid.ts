import { type Codec, malformed } from "./codec.ts";
import { textCodec } from "./text.ts";

const DASH = 0x2d;
const HEX_DIGITS = new TextEncoder().encode("0123456789abcdef");

const high = (byte: number): number => HEX_DIGITS[byte >> 4];
const low = (byte: number): number => HEX_DIGITS[byte & 0xf];

export const uuidCodec: Codec = {
  ...textCodec,
  // Spelt out, since one call with all its arguments beats any loop.
  readBinary(b, at, end) {
    if (end - at !== 16) throw malformed("uuid");
    // deno-fmt-ignore
    return String.fromCharCode(
      high(b[at]), low(b[at]), high(b[at + 1]), low(b[at + 1]),
      high(b[at + 2]), low(b[at + 2]), high(b[at + 3]), low(b[at + 3]), DASH,
      high(b[at + 4]), low(b[at + 4]), high(b[at + 5]), low(b[at + 5]), DASH,
      high(b[at + 6]), low(b[at + 6]), high(b[at + 7]), low(b[at + 7]), DASH,
      high(b[at + 8]), low(b[at + 8]), high(b[at + 9]), low(b[at + 9]), DASH,
      high(b[at + 10]), low(b[at + 10]), high(b[at + 11]), low(b[at + 11]),
      high(b[at + 12]), low(b[at + 12]), high(b[at + 13]), low(b[at + 13]),
      high(b[at + 14]), low(b[at + 14]), high(b[at + 15]), low(b[at + 15]),
    );
  },
};
