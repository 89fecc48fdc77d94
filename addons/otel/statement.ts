/** What a span may say of a SQL text. */
export interface Outline {
  /** The text without its comments, and with `?` for each literal. */
  text: string;
  /** The operation and its first table, as in `SELECT riders`; empty if there is none. */
  summary: string;
}

const LETTER = String.raw`A-Za-z_\u0080-\uffff`;
const NAME = String.raw`(?:(?:"[^"]*")+|[${LETTER}][${LETTER}\d$]*)`;
// A string goes on after a line break, and keeps its rules for backslashes.
const ESCAPED_PART = String.raw`'(?:[^'\\]+|\\[^]?|'')*(?:'|$)`;
const LINE_BREAK = String.raw`[ \t\f\v]*(?:--[^\n\r]*)?[\n\r](?:\s|--[^\n\r]*[\n\r])*`;
// Text that is never closed counts as a literal to the end, so a typo shows nothing.
const LITERAL = [
  `[Ee]${ESCAPED_PART}(?:${LINE_BREAK}${ESCAPED_PART})*`,
  `(?:[BbNnXx]|[Uu]&)?(?:'[^']*(?:'|$))+`,
  String.raw`(?<tag>\$(?:[${LETTER}][${LETTER}\d]*)?\$)[^]*?(?:\k<tag>|$)`,
  String.raw`\.?\d(?:[Ee][+-]\d|[\w.])*`,
  `"[^"]*$`,
].join("|");
const TOKEN = new RegExp(
  String.raw`(?<comment>--[^\n\r]*|/\*)|(?<literal>${LITERAL})|${NAME}|\$\d+|[^]`,
  "y",
);

const OPERATION = /^(select|insert|update|delete|merge)$/i;
const BEFORE_TABLE = /^(from|into|update)$/i;
const STARTS_NAME = new RegExp(`^["${LETTER}]`);
const MAX_TEXT_LENGTH = 100_000;
const MAX_SUMMARY_LENGTH = 255;

export function outline(text: string): Outline {
  // Masking megabytes would be slow, can overflow the matcher, and no tracer keeps that much.
  const tokens = maskedTokens(text.slice(0, MAX_TEXT_LENGTH));
  return {
    text: tokens.join("").trim(),
    summary: summarize(tokens.filter((token) => token.trim())).slice(0, MAX_SUMMARY_LENGTH),
  };
}

function maskedTokens(text: string): string[] {
  const tokens: string[] = [];
  for (let at = 0; at < text.length;) {
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(text)!;
    const { comment, literal } = match.groups!;
    tokens.push(comment ? " " : literal ? "?" : match[0]);
    at = comment === "/*" ? afterBlockComment(text, at) : TOKEN.lastIndex;
  }
  return tokens;
}

function afterBlockComment(text: string, start: number): number {
  let depth = 0;
  for (const { 0: mark, index } of text.slice(start).matchAll(/\/\*|\*\//g)) {
    depth += mark === "/*" ? 1 : -1;
    if (depth === 0) return start + index + mark.length;
  }
  return text.length;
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
