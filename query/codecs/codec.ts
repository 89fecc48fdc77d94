/** Decodes the value that lies between two offsets of a message. */
export type CellReader = (
  bytes: Uint8Array,
  start: number,
  end: number,
) => unknown;

/** Writes a value as PostgreSQL reads it. */
// deno-lint-ignore no-explicit-any
export type Formatter = (value: any) => string;

/** How the values of one type are decoded. All ways give the same value. */
export interface Codec {
  /** Decodes the server's text. */
  readonly parse: (text: string) => unknown;
  /** Decodes the server's text from its bytes, where that is faster. */
  readonly readText?: CellReader;
  /** Decodes the binary form. Present only where that is faster. */
  readonly readBinary?: CellReader;
  /** Writes a decoded value back, where its shape does not tell its type. */
  readonly format?: Formatter;
}

const formatters = new WeakMap<object, Formatter>();

/**
 * A codec whose values remember how to be written back. They stay plain objects
 * and arrays, which as arguments would otherwise mean JSON or an array.
 */
export function selfFormatting(
  parse: (text: string) => object,
  format: Formatter,
): Codec {
  return { parse: (text) => withFormatter(parse(text), format), format };
}

export function withFormatter<T extends object>(value: T, format: Formatter): T {
  formatters.set(value, format);
  return value;
}

export function formatterOf(value: object): Formatter | undefined {
  return formatters.get(value);
}

/** The error for a value that is not in its type's format. */
export function malformed(type: string): Error {
  return new Error(`the server sent a malformed ${type}`);
}

/** Double-quotes an element of an array, a range, a row or an hstore. */
export function quote(text: string): string {
  return `"${/["\\]/.test(text) ? text.replace(/["\\]/g, "\\$&") : text}"`;
}
