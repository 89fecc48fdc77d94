// Finds a statement's operations and targets. It does not parse: a wrong guess costs only a label.

const words = (list: string): Set<string> => new Set(list.split(" "));

const STARTS_NAME = /^["A-Za-z_\u0080-\uffff]/;
const STARTS_QUERY = words("( with select insert update delete merge table values");
const WRITES = words("insert update delete merge");
const BEFORE_TABLE = words("only lateral table from");
const TABLE_MODIFIERS = words("temp temporary unlogged");
const ENDS_FROM = words(
  "where group having window order limit offset fetch for union intersect except returning set",
);

/** Cursors, savepoints, channels and roles are left out: their names are often made at run time. */
const HAS_TARGET = words(
  "call execute prepare copy truncate lock vacuum analyze analyse cluster reindex",
);
const HAS_KIND = words("create alter drop refresh comment");
const ABOUT_ROLES = words("role user group owned privileges");
/** The words of a kind that another follows, as in `MATERIALIZED VIEW`. */
const KIND_PREFIXES = words("materialized foreign data event access text search large default");
const MODIFIERS = words(
  "or replace global local temp temporary unlogged unique recursive constraint trusted procedural on",
);
const BEFORE_TARGET = words(
  "if not exists concurrently only table index schema database system full freeze verbose " +
    "analyze analyse on",
);
const EXPLAIN_OPTIONS = words("analyze analyse verbose");

/** The operations and targets of one statement, in order and as they are written. */
export function summarize(tokens: string[]): string[] {
  const keys = tokens.map((token) => token.toLowerCase());
  if (keys[0] !== "explain") return statementParts(tokens, keys);
  const at = skip(keys, STARTS_QUERY.has(keys[2]) ? 1 : afterList(keys, 1), EXPLAIN_OPTIONS);
  return [tokens[0], ...statementParts(tokens.slice(at), keys.slice(at))];
}

function statementParts(tokens: string[], keys: string[]): string[] {
  const [command = ""] = keys;
  if (STARTS_QUERY.has(command)) {
    const parts = queryParts(tokens, keys);
    return command === "values" || parts.length === 0 && command !== "("
      ? [tokens[0], ...parts]
      : parts;
  }
  if (!/^[a-z]+$/.test(command)) return [];
  const parts = [tokens[0]];
  let at = 1;
  if (HAS_KIND.has(command)) {
    const start = skip(keys, at, MODIFIERS);
    at = skip(keys, start, KIND_PREFIXES) + 1;
    parts.push(...tokens.slice(start, at).filter(isName).slice(0, 3));
  }
  const kind = keys[at - 1];
  const query = innerQuery(keys, kind);
  const hasTarget = HAS_KIND.has(command) ? !ABOUT_ROLES.has(kind) : HAS_TARGET.has(command);
  return parts.concat(
    hasTarget && query !== 1 ? targetsAt(tokens, keys, at) : [],
    STARTS_QUERY.has(keys[query]) ? queryParts(tokens.slice(query), keys.slice(query)) : [],
  );
}

/** Where the query inside another command would start, or -1. */
function innerQuery(keys: string[], kind: string): number {
  if (keys[0] === "copy") return keys[1] === "(" ? 1 : -1;
  const hasAs = keys[0] === "prepare" || keys[0] === "create" && /^(table|view)$/.test(kind);
  const marker = keys[0] === "declare" ? "for" : hasAs ? "as" : undefined;
  for (let at = 1; marker && at < keys.length; at = Math.max(afterList(keys, at), at + 1)) {
    if (keys[at] === marker) return at + 1;
  }
  return -1;
}

/** A list of names, as in `TRUNCATE a, ONLY b`. */
function targetsAt(tokens: string[], keys: string[], from: number): string[] {
  const targets: string[] = [];
  // Options come first, as in `VACUUM (FULL) a`.
  for (let at = afterList(keys, from);; at++) {
    at = skip(keys, at, BEFORE_TARGET);
    if (!isName(tokens[at])) return targets;
    targets.push(tokens[at]);
    at = afterList(keys, at + 1);
    if (keys[at] !== ",") return targets;
  }
}

/** What is known inside one pair of brackets. */
interface Level {
  operation?: string;
  inFrom?: boolean;
  awaitsTable?: boolean;
}

function queryParts(tokens: string[], keys: string[]): string[] {
  const parts: string[] = [];
  const outer: Level[] = [];
  let level: Level = {};
  for (const [at, key] of keys.entries()) {
    const { operation, inFrom, awaitsTable } = level;
    // After AS, even a reserved word is a label.
    if (keys[at - 1] === "as" && key !== "(") continue;
    level.awaitsTable = false;
    if (key === "(" || key === "[") {
      outer.push(level);
      level = { inFrom: awaitsTable, awaitsTable };
    } else if (key === ")" || key === "]") {
      level = outer.pop() ?? {};
    } else if (isOperation(keys, at, operation)) {
      parts.push(tokens[at]);
      level = { operation: key, awaitsTable: key === "update" || key === "table" };
    } else if (!awaitsTable) {
      if (key === "from" && operation && !isComparison(keys, at)) {
        level.inFrom = level.awaitsTable = true;
      } else if (ENDS_FROM.has(key)) level.inFrom = false;
      else level.awaitsTable = key === "," ? inFrom : leadsToTable(keys, at, operation);
    } else if (key === "with" || key === "values") {
      level.inFrom = false;
    } else if (precedesTable(keys, at)) {
      level.awaitsTable = true;
    } else if (isName(tokens[at])) parts.push(tokens[at]);
  }
  return parts;
}

function isOperation(keys: string[], at: number, operation: string | undefined): boolean {
  const [before, key, after] = [keys[at - 1], keys[at], keys[at + 1]];
  if (key === "select") return true;
  if (key === "table") return before !== "into" && !isTableModifier(keys, at - 1);
  // These are not reserved, and also end clauses, as in FOR UPDATE.
  if (operation || !WRITES.has(key) || at > 0 && before !== "(" && before !== ")") return false;
  return key === "update" ? isName(after) : after === (key === "delete" ? "from" : "into");
}

function isComparison(keys: string[], from: number): boolean {
  return keys[from - 1] === "distinct" && keys[from - 2] !== "select";
}

function leadsToTable(keys: string[], at: number, operation: string | undefined): boolean {
  if (keys[at] !== "using") return keys[at] === "join" || keys[at] === "into";
  // A join's USING lists columns.
  return (operation === "delete" || operation === "merge") && keys[at + 1] !== "(";
}

/** Whether a word that stands where a table should is only a keyword before it. */
function precedesTable(keys: string[], at: number): boolean {
  if (keys[at] === "rows") return keys[at + 1] === "from";
  return BEFORE_TABLE.has(keys[at]) || isTableModifier(keys, at);
}

/** Only in `SELECT INTO TEMP a`. Elsewhere these words are names. */
function isTableModifier(keys: string[], at: number): boolean {
  return TABLE_MODIFIERS.has(keys[at]) && keys[at - 1] === "into" && !WRITES.has(keys[at - 2]);
}

function isName(token: string | undefined): boolean {
  return STARTS_NAME.test(token ?? "");
}

function skip(keys: string[], from: number, skipped: Set<string>): number {
  let at = from;
  while (skipped.has(keys[at])) at++;
  return at;
}

/** Steps over the parentheses that open at `from`, if any do. */
function afterList(keys: string[], from: number): number {
  if (keys[from] !== "(") return from;
  let at = from + 1;
  for (let depth = 1; depth > 0 && at < keys.length; at++) {
    depth += keys[at] === "(" ? 1 : keys[at] === ")" ? -1 : 0;
  }
  return at;
}
