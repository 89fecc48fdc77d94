import type { Codec } from "./codec.ts";

// A leading U+FEFF is data here, not a byte-order mark.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

// Up to this length, JavaScript beats the call into TextDecoder.
const SHORT = 48;
const unitsByLength: number[][] = Array.from(
  { length: SHORT + 1 },
  (_, length) => new Array<number>(length).fill(0),
);

/** Decodes UTF-8 into a string of its own, which keeps no buffer alive. */
export function readString(
  bytes: Uint8Array,
  start: number,
  end: number,
): string {
  const length = end - start;
  if (length <= SHORT) {
    const units = unitsByLength[length];
    let allBits = 0;
    for (let i = 0; i < length; i++) allBits |= units[i] = bytes[start + i];
    if (allBits < 0x80) return String.fromCharCode.apply(null, units);
  }
  return decoder.decode(
    new Uint8Array(bytes.buffer, bytes.byteOffset + start, length),
  );
}

export const textCodec: Codec = { parse: (text) => text, readText: readString };
