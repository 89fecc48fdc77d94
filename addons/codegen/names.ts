import type { Type } from "./catalog.ts";

// A module that exports `then` cannot be imported dynamically.
const KEYWORDS = `arguments await break case catch class const continue debugger default delete do
  else enum eval export extends false finally for function if implements import in instanceof
  interface let new null package private protected public return static super switch then this
  throw true try typeof undefined var void while with yield`.split(/\s+/);

/** Hands out identifiers, each once. */
export class Scope {
  readonly #reserved: Set<string>;
  readonly #taken = new Set<string>();

  constructor(reserved: readonly string[] = []) {
    this.#reserved = new Set([...KEYWORDS, ...reserved]);
  }

  claim(wanted: string): string {
    const stem = this.#reserved.has(wanted) ? `${wanted}_` : wanted;
    let name = stem;
    for (let n = 2; this.#taken.has(name); n++) name = `${wanted}_${n}`;
    this.#taken.add(name);
    return name;
  }
}

export function pascalCase(text: string): string {
  // Compilers differ on the letters beyond the basic plane, where Unicode still grows.
  const words = text.normalize().split(/[\P{ID_Continue}_\u{10000}-\u{10ffff}]+/u);
  const name = words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join("");
  return /^\p{ID_Start}/u.test(name) ? name : `_${name}`;
}

export function camelCase(text: string): string {
  return pascalCase(text).replace(/^\p{Lu}+(?!\p{Ll})|^./u, (start) => start.toLowerCase());
}

/** The name by which a query finds it, on the default search path. */
export function qualifiedName({ schema, name }: Type): string {
  return schema === "public" ? name : `${schema}.${name}`;
}

/** The key that the driver gives a column in a row object. */
export function rowKey(column: string, isCamelCase: boolean): string {
  if (!isCamelCase) return column;
  const [first, ...rest] = column.split("_");
  return first + rest.map((word) => word.replace(/^./su, (c) => c.toUpperCase())).join("") ||
    column;
}

export function firstDuplicate(names: readonly string[]): string | undefined {
  return names.find((name, i) => names.indexOf(name) < i);
}
