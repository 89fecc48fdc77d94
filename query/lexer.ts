/** The tokens that matter to a driver. All quoted text is `"quoted"`. */
export type TokenKind = "word" | "placeholder" | "quoted" | "symbol";

/** Receives a token's place in the text. Returning true stops the scan. */
export type TokenVisitor = (
  kind: TokenKind,
  start: number,
  end: number,
) => boolean | void;

const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const NUMBER = /\d\w*/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const PLACEHOLDER = /\$[\w\u0080-\uffff]+/y;
const LINE_COMMENT = /--[^\n\r]*/y;
const STRING_CONTINUATION = /[ \t\f\v]*(?:--[^\n\r]*)?[\n\r]\s*'/y;

/** Walks SQL as PostgreSQL's lexer does, skipping comments and white space. */
export function scan(text: string, visit: TokenVisitor): void {
  let at = 0;
  while (at < text.length) {
    const char = text[at];
    let kind: TokenKind | undefined;
    let end: number;
    if (char <= " ") {
      end = at + 1;
    } else if (char === "-" && text[at + 1] === "-") {
      end = matchEnd(LINE_COMMENT, text, at);
    } else if (char === "/" && text[at + 1] === "*") {
      end = blockCommentEnd(text, at);
    } else if (char === "'" || char === '"') {
      kind = "quoted";
      end = closerEnd(text, char, at + 1);
    } else if ((char === "E" || char === "e") && text[at + 1] === "'") {
      kind = "quoted";
      end = escapeStringEnd(text, at + 2);
    } else if ((end = matchEnd(WORD, text, at))) {
      kind = "word";
    } else if (char === "$" && (end = matchEnd(DOLLAR_QUOTE, text, at))) {
      kind = "quoted";
      end = closerEnd(text, text.slice(at, end), end);
    } else if (char === "$" && (end = matchEnd(PLACEHOLDER, text, at))) {
      kind = "placeholder";
    } else {
      kind = "symbol";
      end = matchEnd(NUMBER, text, at) || at + 1;
    }
    if (kind && visit(kind, at, end)) return;
    at = end;
  }
}

function matchEnd(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : 0;
}

// A doubled quote reads as two adjacent tokens, which serves just as well.
function closerEnd(text: string, closer: string, from: number): number {
  const found = text.indexOf(closer, from);
  return found < 0 ? text.length : found + closer.length;
}

function escapeStringEnd(text: string, from: number): number {
  for (let at = from; at < text.length; at++) {
    if (text[at] === "\\") at++;
    else if (text[at] === "'" && text[++at] !== "'") {
      const resumed = matchEnd(STRING_CONTINUATION, text, at);
      if (!resumed) return at;
      at = resumed - 1;
    }
  }
  return text.length;
}

function blockCommentEnd(text: string, from: number): number {
  let depth = 0;
  for (let at = from; at < text.length; at++) {
    if (text.startsWith("/*", at)) {
      depth++;
      at++;
    } else if (text.startsWith("*/", at)) {
      at++;
      if (--depth === 0) return at + 1;
    }
  }
  return text.length;
}
