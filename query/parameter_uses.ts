import { scan, type TokenKind } from "./lexer.ts";
import { MAX_ARGUMENTS } from "./limits.ts";

/** A text in which some uses of a parameter have been given parameters of their own. */
export interface Layout {
  readonly text: string;
  /** For each parameter that was added, the index of the argument that it repeats. */
  readonly copies: readonly number[];
}

interface Use {
  readonly start: number;
  readonly end: number;
  readonly number: number;
  /** Whether nothing beside it has a type to give, as in `$1 IS NULL` and `$1 < $2`. */
  readonly isBare: boolean;
}

interface Token {
  readonly kind: TokenKind;
  readonly text: string;
  readonly start: number;
}

const COMPARISON = /^[<>=!]$/;
const OPERATOR = /^[-+*/<>=~!@#%^&|?:]$/;

/**
 * The uses of a text's numbered placeholders. A grouping of them gives each a label, and the uses
 * of one number that have the same label share a parameter, and so a type.
 */
export class ParameterUses {
  readonly #text: string;
  readonly #uses: Use[] = [];

  constructor(text: string, backslashEscapes: boolean) {
    this.#text = text;
    const tokens: Token[] = [];
    scan(text, (kind, start, end) => {
      if (kind !== "comment") tokens.push({ kind, text: text.slice(start, end), start });
    }, backslashEscapes);
    tokens.forEach(({ kind, text, start }, at) => {
      if (kind !== "placeholder" || !/^\$\d+$/.test(text)) return;
      const end = start + text.length;
      this.#uses.push({ start, end, number: +text.slice(1), isBare: isBare(tokens, at) });
    });
  }

  /** One parameter for each number. */
  get shared(): number[] {
    return this.#uses.map(() => -1);
  }

  /** One parameter for each use. */
  get apart(): number[] {
    return this.#uses.map((_, i) => i);
  }

  /** Like `apart`, but a bare use takes the type of the one before it. */
  get likely(): number[] {
    const latest = new Map<number, number>();
    return this.#uses.map(({ number, isBare }, i) => {
      if (!isBare || !latest.has(number)) latest.set(number, i);
      return latest.get(number)!;
    });
  }

  /** The first use of each number keeps it. */
  layOut(labels: readonly number[]): Layout {
    const count = this.#uses.reduce((most, { number }) => Math.max(most, number), 0);
    const groups = new Map<string, number>();
    const taken = new Set<number>();
    const copies: number[] = [];
    let text = "";
    let copied = 0;
    this.#uses.forEach(({ start, end, number }, i) => {
      const group = `${number} ${labels[i]}`;
      if (!groups.has(group)) {
        const isCopy = taken.has(number) && count + copies.length < MAX_ARGUMENTS;
        groups.set(group, isCopy ? count + copies.push(number - 1) : number);
        taken.add(number);
      }
      text += `${this.#text.slice(copied, start)}$${groups.get(group)}`;
      copied = end;
    });
    return { text: text + this.#text.slice(copied), copies };
  }
}

function isBare(tokens: readonly Token[], at: number): boolean {
  const is = (pattern: RegExp, index: number): boolean => pattern.test(tokens[index]?.text ?? "");
  if (!is(OPERATOR, at - 1) && is(/^(is|isnull|notnull)$/i, at + 1)) {
    return !is(/^distinct$/i, at + 2) && !is(/^distinct$/i, at + 3);
  }
  return [-1, 1].some((step) => {
    let other = at + step;
    while (is(COMPARISON, other)) other += step;
    const kind = tokens[other]?.kind;
    return other !== at + step && (kind === "placeholder" || kind === "number") &&
      !is(OPERATOR, at - step) && !is(OPERATOR, other + step);
  });
}
