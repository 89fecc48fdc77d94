import { utf8Length } from "../../query/limits.ts";

const encoder = new TextEncoder();
const INITIAL_BYTES = 4 * 1024;
const MAX_KEPT_BYTES = 512 * 1024;
// Up to this length, a loop beats the call into TextEncoder.
const SHORT_TEXT = 64;
// Up to this length, a loop beats making a view to copy from.
const SHORT_RANGE = 96;
// Beyond this length, counting first beats reserving for the worst case.
const LONG_TEXT = 64 * 1024;

/** A buffer that grows as big-endian integers and UTF-8 are appended. */
export class ByteWriter {
  buffer: Uint8Array = new Uint8Array(INITIAL_BYTES);
  length = 0;
  #spare: Uint8Array | undefined;

  /** Makes room for `count` more bytes, and gives the offset of the first. */
  claim(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.buffer.length) {
      const grown = new Uint8Array(
        Math.max(this.length + INITIAL_BYTES, this.buffer.length * 2),
      );
      grown.set(this.buffer.subarray(0, at));
      this.buffer = grown;
    }
    return at;
  }

  byte(value: number): void {
    const at = this.claim(1);
    this.buffer[at] = value;
  }

  int16(value: number): void {
    const at = this.claim(2);
    this.buffer[at] = value >> 8;
    this.buffer[at + 1] = value;
  }

  int32(value: number): void {
    this.setInt32(this.claim(4), value);
  }

  setInt32(at: number, value: number): void {
    const buffer = this.buffer;
    buffer[at] = value >> 24;
    buffer[at + 1] = value >> 16;
    buffer[at + 2] = value >> 8;
    buffer[at + 3] = value;
  }

  bytes(value: Uint8Array): void {
    const at = this.claim(value.length);
    this.buffer.set(value, at);
  }

  /** Part of an array of bytes. */
  range(source: Uint8Array, start: number, end: number): void {
    if (end - start > SHORT_RANGE) return this.bytes(source.subarray(start, end));
    let at = this.claim(end - start);
    const buffer = this.buffer;
    while (start < end) buffer[at++] = source[start++];
  }

  text(value: string): void {
    const count = value.length;
    const at = this.claim(count > LONG_TEXT ? utf8Length(value) : count * 3);
    const buffer = this.buffer;
    if (count <= SHORT_TEXT) {
      let allBits = 0;
      for (let i = 0; i < count; i++) allBits |= buffer[at + i] = value.charCodeAt(i);
      this.length = at + count;
      if (allBits < 0x80) return;
    }
    this.length = at + encoder.encodeInto(value, buffer.subarray(at)).written;
  }

  /** Text after its length in bytes. */
  sizedText(value: string): void {
    const at = this.claim(4);
    this.text(value);
    this.setInt32(at, this.length - at - 4);
  }

  /** Bytes after their count. */
  sizedBytes(value: Uint8Array): void {
    this.int32(value.length);
    this.bytes(value);
  }

  /** Text ended by a zero byte. */
  cString(value: string): void {
    this.text(value);
    this.byte(0);
  }

  /** Hands over what was written. It stays intact until the next `take()`. */
  take(): Uint8Array {
    const full = this.buffer;
    const written = full.subarray(0, this.length);
    this.buffer = this.#spare ?? new Uint8Array(INITIAL_BYTES);
    this.#spare = full.length <= MAX_KEPT_BYTES ? full : undefined;
    this.length = 0;
    return written;
  }
}
