/** One statement of a script. */
export interface Statement {
  /** Without the comments before it, or its semicolon. */
  readonly text: string;
  /** Where it starts in the script. */
  readonly offset: number;
  /** Its first few tokens, lower-cased and spaced. */
  readonly opening: string;
}

const OPENING_TOKENS = 5;
const ROUTINE = /^create (or replace )?(function|procedure)\b/;
const SKIPPED = /[ \t\n\f\v]+|--[^\n]*/y;
const WORD = /[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const STRING_CONTINUATION = /[ \t]*(?:--[^\n]*)?\n(?:\s|--[^\n]*\n)*'/y;

/** Splits a script at the semicolons that end a statement. Its lines end in LF. */
export function splitStatements(script: string): Statement[] {
  const statements: Statement[] = [];
  let opening: string[] = [];
  let offset = 0;
  let previous = "";
  // Semicolons also occur in a rule's parentheses, and in BEGIN ATOMIC ... END.
  let parentheses = 0;
  let inBody = false;
  const finish = (end: number): void => {
    if (opening.length === 0) return;
    statements.push({
      text: script.slice(offset, end).trimEnd(),
      offset,
      opening: opening.join(" "),
    });
    opening = [];
  };
  for (const [start, end] of tokens(script)) {
    const token = script.slice(start, end).toLowerCase();
    if (token === ";" && parentheses <= 0 && !inBody) {
      finish(start);
      continue;
    }
    if (opening.length === 0) offset = start;
    if (opening.length < OPENING_TOKENS) opening.push(token);
    if (token === "(") parentheses++;
    else if (token === ")") parentheses--;
    else if (token === "atomic" && previous === "begin") inBody = ROUTINE.test(opening.join(" "));
    // The END of a CASE never stands where a statement could start.
    else if (token === "end" && (previous === ";" || previous === "atomic")) inBody = false;
    previous = token;
  }
  finish(script.length);
  return statements;
}

function* tokens(script: string): Generator<[start: number, end: number]> {
  for (let at = 0, end; at < script.length; at = end) {
    end = script.startsWith("/*", at) ? commentEnd(script, at) : matchEnd(SKIPPED, script, at);
    if (!end) yield [at, end = tokenEnd(script, at)];
  }
}

function tokenEnd(script: string, at: number): number {
  const char = script[at];
  // An unclosed comment goes to the server, which reports it.
  if (script.startsWith("/*", at)) return script.length;
  if ((char === "e" || char === "E") && script[at + 1] === "'") {
    return escapedStringEnd(script, at + 2);
  }
  const quoteEnd = char === "'" || char === '"' ? at + 1 : matchEnd(DOLLAR_QUOTE, script, at);
  if (!quoteEnd) return matchEnd(WORD, script, at) || at + 1;
  const closer = script.indexOf(script.slice(at, quoteEnd), quoteEnd);
  return closer < 0 ? script.length : closer + quoteEnd - at;
}

function escapedStringEnd(script: string, at: number): number {
  while (at < script.length) {
    if (script[at] === "\\" || script.startsWith("''", at)) at += 2;
    else if (script[at++] === "'") {
      const resumed = matchEnd(STRING_CONTINUATION, script, at);
      if (!resumed) return at;
      at = resumed;
    }
  }
  return script.length;
}

/** Comments nest. Gives 0 for one that is not closed. */
function commentEnd(script: string, at: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = at;
  for (let depth = 0, mark; (mark = marks.exec(script));) {
    depth += mark[0] === "/*" ? 1 : -1;
    if (depth === 0) return marks.lastIndex;
  }
  return 0;
}

function matchEnd(pattern: RegExp, script: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(script) ? pattern.lastIndex : 0;
}
