/** What a query's comments ask of the cache. */
export interface Directives {
  /** Milliseconds. */
  ttl: number;
  /** The storage key, with its `$bodyHash` and `$valueHash` still to be filled in. */
  key: string;
  discardEmpty: boolean;
}

const DEFAULT_KEY = "query:$bodyHash:$valueHash";
const DIRECTIVE = /^--\s*@cache-(\S*)([^]*)/;
const WRITES = /^(insert|update|delete|merge)$/i;
const RULES = new Map([
  ["ttl", { pattern: /^\d{1,10}(\.\d+)?$/, wanted: "a number of seconds" }],
  ["key", {
    pattern: /^([^$]|\$bodyHash|\$valueHash)+$/,
    wanted: "a key with no $ but in $bodyHash and $valueHash",
  }],
  ["discard-empty", { pattern: /^(true|false)$/, wanted: "true or false" }],
]);

/** Gives `undefined` for a query that is not to be cached, and throws on a bad directive. */
export function readDirectives(text: string): Directives | undefined {
  if (!text.includes("@cache-")) return undefined;
  const found = new Map<string, string>();
  const lexemes = lexemesOf(text);
  for (const lexeme of lexemes) {
    const [, name, rest] = DIRECTIVE.exec(lexeme) ?? [];
    if (name === undefined) continue;
    const rule = RULES.get(name);
    if (!rule) throw refusal(name, "is not @cache-ttl, @cache-key or @cache-discard-empty");
    if (found.has(name)) throw refusal(name, "is given twice");
    if (!rule.pattern.test(rest.trim())) throw refusal(name, `takes ${rule.wanted}`);
    found.set(name, rest.trim());
  }
  const ttl = Math.round(Number(found.get("ttl") ?? 0) * 1_000);
  // A write that was answered from the cache would be lost.
  if (ttl === 0 || lexemes.some((lexeme) => WRITES.test(lexeme))) return undefined;
  const discardEmpty = found.get("discard-empty") === "true";
  return { ttl, key: found.get("key") ?? DEFAULT_KEY, discardEmpty };
}

function refusal(name: string, problem: string): Error {
  return new SyntaxError(`Cannot cache the query: @cache-${name} ${problem}`);
}

// Whatever can hide a `--`. Words are matched too, since they can end in E or hold a $.
const LEXEME = new RegExp(
  [
    /--[^\n\r]*/,
    /\/\*/,
    /[Ee]'(?:[^'\\]+|\\[^]|''|'[ \t\f]*[\n\r]\s*')*'?/,
    /'[^']*'?/,
    /"[^"]*"?/,
    /(\$(?:[A-Za-z_\x80-\uffff][\w\x80-\uffff]*)?\$)[^]*?(?:\1|$)/,
    /[A-Za-z_\x80-\uffff][\w$\x80-\uffff]*/,
  ].map(({ source }) => source).join("|"),
  "g",
);
const BLOCK_MARK = /\/\*|\*\//g;

/** The line comments, words and quoted texts. */
function lexemesOf(text: string): string[] {
  const lexemes: string[] = [];
  for (let at = 0, depth = 0;;) {
    const pattern = depth > 0 ? BLOCK_MARK : LEXEME;
    pattern.lastIndex = at;
    const lexeme = pattern.exec(text)?.[0];
    if (lexeme === undefined) return lexemes;
    at = pattern.lastIndex;
    if (lexeme === "/*") depth++;
    else if (lexeme === "*/") depth--;
    else lexemes.push(lexeme);
  }
}
