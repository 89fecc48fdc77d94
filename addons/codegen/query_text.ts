/** What the text of a query file says, beyond what the server can describe. */
export interface QueryText {
  /** The SQL, with numbered placeholders. Every line keeps its number. */
  text: string;
  /** The names of `$name` placeholders, in the order of their numbers. */
  names: string[];
  /** Whether it can give NULL for a NOT NULL column. */
  addsNulls: boolean;
  /** From `-- @returns`. */
  returns: string | undefined;
  /** From `-- @not-null`. */
  notNull: string[];
  /** The comments before the statement, without annotations. */
  comment: string;
}

const TOKEN = new RegExp(
  [
    /--[^\n]*|\/\*/,
    /[Ee]'(?:[^'\\]|\\[^]|''|'[ \t]*\n\s*')*'|'[^']*'|"[^"]*"/,
    /(\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$)[^]*?\1/,
    /\$[\w\x80-\uffff]+|[\w\x80-\uffff][\w$\x80-\uffff]*|[^]/,
  ].map(({ source }) => source).join("|"),
  "y",
);

// Outer joins, grouping sets, and the missing side of a MERGE or a RETURNING.
const ADDS_NULLS =
  / ((left|right|full) (outer|join)|(rollup|cube) \(|grouping sets|merge into|returning (with|(.* )?"?(old|new)"?)) /i;

function* tokensOf(source: string): Generator<string> {
  for (let at = 0; at < source.length;) {
    TOKEN.lastIndex = at;
    const [match] = TOKEN.exec(source)!;
    const token = match === "/*" ? blockComment(source.slice(at)) : match;
    at += token.length;
    yield token;
  }
}

function blockComment(text: string): string {
  let depth = 0;
  for (const { 0: mark, index } of text.matchAll(/\/\*|\*\//g)) {
    depth += mark === "/*" ? 1 : -1;
    if (depth === 0) return text.slice(0, index + 2);
  }
  return text;
}

export function parseQuery(source: string): QueryText {
  const tokens = [...tokensOf(source)];
  const isCode = (token: string) => !/^(\s$|--|\/\*)/.test(token);
  const code = tokens.filter(isCode);
  if (code.every((token) => token === ";")) throw new Error("it has no statement");

  const names: string[] = [];
  const text = tokens.map((token) => {
    if (!/^\$[^\d$][^$]*$/.test(token)) return token;
    const name = token.slice(1);
    const known = names.findIndex((other) => other.toLowerCase() === name.toLowerCase());
    return `$${known < 0 ? names.push(name) : known + 1}`;
  }).join("");
  if (names.length > 0 && code.some((token) => /^\$\d/.test(token))) {
    throw new Error("it mixes numbered and named placeholders");
  }

  const comments = (some: string[]) =>
    some.filter((token) => token.startsWith("--")).map((token) => token.slice(2).trim());
  const misspelt = comments(tokens).map((line) => line.split(/\s/)[0])
    .find((tag) => /^@(return|not.?null)/i.test(tag) && tag !== "@returns" && tag !== "@not-null");
  if (misspelt) throw new Error(`${misspelt} is neither @returns nor @not-null`);
  const annotation = (tag: string) =>
    comments(tokens).filter((line) => line.split(/\s/)[0] === tag)
      .map((line) => line.slice(tag.length).trim());
  return {
    text,
    names,
    addsNulls: ADDS_NULLS.test(` ${code.join(" ").replace(/\s/g, " ")} `),
    returns: annotation("@returns").at(-1),
    notNull: annotation("@not-null").flatMap((list) => list.split(/\s*,\s*/)),
    comment: comments(tokens.slice(0, tokens.findIndex(isCode)))
      .filter((line) => !/^@(?!deprecated)/.test(line)).join("\n"),
  };
}
