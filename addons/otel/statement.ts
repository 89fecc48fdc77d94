import { scan } from "../../query/lexer.ts";

/** What a span may say of a SQL text. */
export interface Outline {
  /** The text without its comments, and with `?` for each literal. */
  text: string;
  /** The operation and its first table, as in `SELECT riders`; empty if there is none. */
  summary: string;
}

// What each character is part of.
const CODE = 0;
const COMMENT = 1;
const LITERAL = 2;

const OPERATION = /^(select|insert|update|delete|merge)$/i;
const BEFORE_TABLE = /^(from|into|update)$/i;
const STARTS_NAME = /^["A-Za-z_\u0080-\uffff]/;
const MAX_TEXT_LENGTH = 100_000;
const MAX_SUMMARY_LENGTH = 255;

export function outline(text: string): Outline {
  // Masking megabytes would be slow, and no tracer keeps that much.
  const masked = mask(text.slice(0, MAX_TEXT_LENGTH));
  const tokens: string[] = [];
  scan(masked, (_kind, start, end) => void tokens.push(masked.slice(start, end)));
  return { text: masked.trim(), summary: summarize(tokens).slice(0, MAX_SUMMARY_LENGTH) };
}

function mask(text: string): string {
  const parts = new Uint8Array(text.length);
  markPrivate(text, parts, false);
  // An interceptor cannot see standard_conforming_strings, so both readings are hidden.
  if (text.includes("\\")) markPrivate(text, parts, true);
  let masked = "";
  for (let start = 0, end = 0; start < text.length; start = end) {
    while (parts[end] === parts[start]) end++;
    masked += parts[start] === CODE ? text.slice(start, end) : parts[start] === LITERAL ? "?" : " ";
  }
  return masked;
}

function markPrivate(text: string, parts: Uint8Array, backslashEscapes: boolean): void {
  // Only what is never closed takes in the added line. It is hidden, so a typo shows nothing.
  scan(`${text}\n`, (kind, start, end) => {
    const isUnclosed = end > text.length;
    // The server would refuse this reading, and the other has left nothing to hide.
    if (isUnclosed && backslashEscapes && showsOnlyCommas(text, parts, start)) return;
    if (kind === "comment") parts.fill(COMMENT, start, end);
    else if (kind === "string" || kind === "number" || isUnclosed) parts.fill(LITERAL, start, end);
  }, backslashEscapes);
}

function showsOnlyCommas(text: string, parts: Uint8Array, from: number): boolean {
  return parts.subarray(from).every((part, i) => part !== CODE || /[,\s]/.test(text[from + i]));
}

function summarize(tokens: string[]): string {
  const first = tokens.find((token) => token !== "(") ?? "";
  if (!/^[a-z]+$/i.test(first)) return "";
  const outer = outerTokens(tokens);
  const start = /^with$/i.test(first) ? outer.findIndex((token) => OPERATION.test(token)) : 0;
  const operation = outer[start] ?? "";
  if (!OPERATION.test(operation)) return first.toUpperCase();
  return `${operation.toUpperCase()} ${firstTable(outer.slice(start))}`.trimEnd();
}

/** The first statement, with each pair of parentheses emptied. */
function outerTokens(tokens: string[]): string[] {
  const outer: string[] = [];
  let depth = 0;
  for (const token of tokens) {
    if (token === ";") break;
    if (depth === 0) outer.push(token);
    if (token === "(") depth++;
    else if (token === ")") depth--;
  }
  return outer;
}

function firstTable(tokens: string[]): string {
  let at = 1 + tokens.findIndex((token, i) => {
    return BEFORE_TABLE.test(token) && !/^(distinct|for|key)$/i.test(tokens[i - 1] ?? "");
  });
  if (/^only$/i.test(tokens[at])) at++;
  if (at === 0 || !STARTS_NAME.test(tokens[at] ?? "")) return "";
  return tokens.slice(at, tokens[at + 1] === "." ? at + 3 : at + 1).join("");
}
