import { int32At } from "../../query/codecs/numbers.ts";
import { Backend, ProtocolViolation } from "./codes.ts";

const HEADER_BYTES = 5;
const SMALL_BUFFER = 16 * 1024;
const LARGE_BUFFER = 512 * 1024;
// A large buffer is given up after this many reads that a small one would hold.
const SMALL_READS_BEFORE_SHRINKING = 64;
const MAX_OLD_ERROR_BYTES = 1024;

/** Takes the messages that a `MessageReader` finds. */
export interface MessageSink {
  /** The body is valid only during the call. */
  receive(type: number, bytes: Uint8Array, start: number, end: number): void;
  /** Told of a message over the limit, which is skipped unless this throws. */
  skip(type: number, size: number): void;
}

/** Cuts a byte stream into messages, in place. */
export class MessageReader {
  /** The size in bytes of the longest message body that is read. */
  limit: number;
  readonly #sink: MessageSink;
  #usual = new Uint8Array(SMALL_BUFFER);
  /** `#usual`, or a buffer that fits one longer message exactly. */
  #buffer = this.#usual;
  #filled = 0;
  #skipping = 0;
  #smallReads = 0;
  #isAtStart = true;

  constructor(sink: MessageSink, limit: number) {
    this.#sink = sink;
    this.limit = limit;
  }

  /** Where the next bytes go. */
  space(): Uint8Array {
    return this.#filled === 0 ? this.#buffer : this.#buffer.subarray(this.#filled);
  }

  /** Delivers every message that `count` more bytes in `space()` complete. */
  advance(count: number): void {
    const bytes = this.#buffer;
    const filled = this.#filled + count;
    if (this.#isAtStart && this.#awaitsOldError(bytes.subarray(0, filled))) {
      this.#filled = filled;
      return;
    }
    let at = Math.min(this.#skipping, filled);
    this.#skipping -= at;
    let needed = 0;
    while (filled - at >= HEADER_BYTES) {
      const size = int32At(bytes, at + 1) - 4;
      const end = at + HEADER_BYTES + size;
      if (size < 0) throw new ProtocolViolation("an impossible message length");
      if (size > this.limit) {
        this.#sink.skip(bytes[at], size);
        this.#skipping = Math.max(end - filled, 0);
      } else if (end <= filled) {
        this.#sink.receive(bytes[at], bytes, at + HEADER_BYTES, end);
      } else {
        needed = end - at;
        break;
      }
      at = Math.min(end, filled);
    }
    this.#adapt(filled);
    this.#keep(at, filled, needed);
  }

  /**
   * A server that cannot fork says so in protocol 2's form: a line of text where the length would
   * be. Throws that text, or says whether more bytes are needed to tell.
   */
  #awaitsOldError(bytes: Uint8Array): boolean {
    if (bytes.length < 2) return true;
    if (bytes[0] === Backend.errorResponse && bytes[1] >= 0x20) {
      const end = bytes.findIndex((byte) => byte < 0x20);
      if (end < 0 && bytes.length < MAX_OLD_ERROR_BYTES) return true;
      if (bytes[end] === 0x0a || bytes[end] === 0) {
        throw new Error(`the server said: ${new TextDecoder().decode(bytes.subarray(1, end))}`);
      }
    }
    return this.#isAtStart = false;
  }

  #adapt(filled: number): void {
    if (filled >= SMALL_BUFFER) {
      this.#smallReads = 0;
      if (this.#usual.length < LARGE_BUFFER) this.#usual = new Uint8Array(LARGE_BUFFER);
    } else if (++this.#smallReads === SMALL_READS_BEFORE_SHRINKING) {
      if (this.#usual.length > SMALL_BUFFER) this.#usual = new Uint8Array(SMALL_BUFFER);
    }
  }

  /** Moves an unfinished message to the front of a buffer that can hold it. */
  #keep(start: number, end: number, needed: number): void {
    const from = this.#buffer;
    if (needed <= this.#usual.length) this.#buffer = this.#usual;
    else if (needed !== from.length) this.#buffer = new Uint8Array(needed);
    this.#filled = end - start;
    if (start === end) return;
    if (this.#buffer !== from) this.#buffer.set(from.subarray(start, end));
    else if (start > 0) from.copyWithin(0, start, end);
  }
}
