import { malformed } from "./codec.ts";

/** Steps through the text of an array, a range, a row or an hstore. */
export class LiteralReader {
  readonly #text: string;
  readonly #type: string;
  #at: number;

  constructor(text: string, type: string, start = 0) {
    this.#text = text;
    this.#type = type;
    this.#at = start;
  }

  get done(): boolean {
    return this.#at >= this.#text.length;
  }

  /** Passes `token` if it comes next. */
  accept(token: string): boolean {
    if (!this.#text.startsWith(token, this.#at)) return false;
    this.#at += token.length;
    return true;
  }

  expect(token: string): void {
    if (!this.accept(token)) throw malformed(this.#type);
  }

  expectEnd(): void {
    if (!this.done) throw malformed(this.#type);
  }

  /** Reads a double-quoted value, if one comes next. */
  quoted(): string | undefined {
    if (!this.accept('"')) return undefined;
    const text = this.#text;
    let value = "";
    let from = this.#at;
    for (let at = from; at < text.length; at++) {
      const char = text[at];
      if (char !== '"' && char !== "\\") continue;
      value += text.slice(from, at);
      from = ++at;
      // A backslash, or a doubled quote, stands for the next character.
      if (char === '"' && text[at] !== '"') {
        this.#at = at;
        return value;
      }
    }
    throw malformed(this.#type);
  }

  /** Reads up to one of the characters in `stops`. */
  until(stops: string): string {
    const start = this.#at;
    while (!this.done && !stops.includes(this.#text[this.#at])) this.#at++;
    return this.#text.slice(start, this.#at);
  }

  /** Reads a field of a row or range, where nothing at all means NULL. */
  field(stops: string): string | null {
    return this.quoted() ?? (this.until(stops) || null);
  }
}
