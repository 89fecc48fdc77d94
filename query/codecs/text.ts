import type { Codec } from "./codec.ts";

// A leading U+FEFF is data here, not a byte-order mark.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

// Up to this length, JavaScript beats the call into TextDecoder.
const SHORT = 48;
const unitsByLength: number[][] = Array.from(
  { length: SHORT + 1 },
  (_, length) => [...new Uint8Array(length)],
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
    const text = readShortUnicode(bytes, start, end);
    if (text !== undefined) return text;
  }
  return decoder.decode(
    new Uint8Array(bytes.buffer, bytes.byteOffset + start, length),
  );
}

/** Decodes characters of up to three bytes, and leaves anything else to TextDecoder. */
function readShortUnicode(bytes: Uint8Array, start: number, end: number): string | undefined {
  let count = 0;
  for (let at = start; at < end; at++) if ((bytes[at] & 0xc0) !== 0x80) count++;
  const units = unitsByLength[count];
  let at = start;
  for (let i = 0; i < count; i++) {
    const lead = bytes[at++];
    if (lead < 0x80) units[i] = lead;
    else if (lead < 0xc2 || lead >= 0xf0) return undefined;
    else if (lead < 0xe0) units[i] = (lead & 0x1f) << 6 | bytes[at++] & 0x3f;
    else units[i] = (lead & 0x0f) << 12 | (bytes[at++] & 0x3f) << 6 | bytes[at++] & 0x3f;
  }
  return at === end ? String.fromCharCode.apply(null, units) : undefined;
}

export const textCodec: Codec = { parse: (text) => text, readText: readString };
