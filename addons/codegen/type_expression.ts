import { literal } from "./syntax.ts";

// A string, a comment, an arrow, or one character.
const TOKEN =
  /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`(?:[^`\\]|\\[^])*`|\/\*[^]*?\*\/|\/[/*]|=>|[^]/g;
const CLOSERS = new Map([["(", ")"], ["[", "]"], ["{", "}"], ["<", ">"]]);

/**
 * Gives a user's type in a form that can stand in a union or an array. Its meaning is the
 * compiler's to judge, but a slip must not spill into the code around it.
 */
export function typeExpression(given: unknown, target: string): string {
  const refuse = (cause: string) => new TypeError(`the override of ${literal(target)} ${cause}`);
  if (typeof given !== "string" || !given.trim()) {
    throw refuse("must be a TypeScript type, as a string that is not empty");
  }
  const text = given.trim();
  const awaited: string[] = [];
  let needsParentheses = false;
  for (const [token] of text.matchAll(TOKEN)) {
    const isOutermost = awaited.length === 0;
    if (/^(["'`]|\/\*)$/.test(token)) throw refuse(`does not close its ${token}`);
    if (token === "//") throw refuse("has a // comment; use /* */");
    if (CLOSERS.has(token)) awaited.push(CLOSERS.get(token)!);
    else if (
      /^[)\]}>]$/.test(token) ? awaited.pop() !== token : isOutermost && /^[;,:=]$/.test(token)
    ) {
      // A conditional type has a colon of its own.
      if (token !== ":" || !text.includes("?")) throw refuse(`has a stray ${token}`);
    }
    needsParentheses ||= isOutermost && /^(\s|[|&]|=>)$/.test(token);
  }
  if (awaited.length > 0) throw refuse(`lacks a ${awaited.at(-1)}`);
  return needsParentheses ? `(${text})` : text;
}
