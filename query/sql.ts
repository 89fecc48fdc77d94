import { formatRow } from "./codecs/composite.ts";
import { formatHstore } from "./codecs/hstore.ts";
import { formatJson } from "./codecs/json.ts";
import { checkArgumentCount, fragment, fromTemplate, isFragment, type Sql } from "./fragment.ts";
import { quoteIdentifier } from "./identifier.ts";

/** The `sql` tag and its helpers. */
export interface SqlTag {
  /** Makes a fragment. Values become parameters, and fragments nest. */
  (strings: TemplateStringsArray, ...values: unknown[]): Sql;
  /** A quoted name; several parts are joined with dots. */
  identifier(...parts: string[]): Sql;
  /** Values or fragments with `separator` between them, by default a comma. */
  join(items: readonly unknown[], separator?: Sql): Sql;
  /** A parenthesised list, as `IN` takes. It must not be empty. */
  list(values: readonly unknown[]): Sql;
  /** The column list and VALUES of an INSERT. A missing key is DEFAULT. */
  insert(rows: object | readonly object[], columns?: readonly string[]): Sql;
  /** The assignments that follow SET in an UPDATE. A missing key is skipped. */
  set(row: object, columns?: readonly string[]): Sql;
  /** One parameter holding `value` as JSON, even an array, string or null. */
  json(value: unknown): Sql;
  /** One parameter holding the pairs of an object or Map as an hstore. */
  hstore(pairs: object): Sql;
  /** One parameter holding the values of an array or object as a composite. */
  row(values: object): Sql;
  /** Text that becomes SQL as it is. Never pass it a user's input. */
  unsafe(text: string): Sql;
}

const COMMA = fragment([", "]);
const DEFAULT = fragment(["DEFAULT"]);

function identifier(...parts: string[]): Sql {
  return fragment([quoteIdentifier(...parts)]);
}

function join(items: readonly unknown[], separator: Sql = COMMA): Sql {
  if (!Array.isArray(items)) {
    throw new TypeError("Cannot join the items: they must be an array");
  }
  if (!isFragment(separator)) {
    throw new TypeError("Cannot join the items: write the separator as sql`...`");
  }
  const values: unknown[] = [];
  for (const item of items) {
    if (values.length > 0) values.push(separator);
    values.push(item);
  }
  return fragment(new Array<string>(values.length + 1).fill(""), values);
}

function list(values: readonly unknown[]): Sql {
  const joined = join(values);
  if (values.length === 0) {
    throw new RangeError(
      "Cannot build an empty list, which SQL does not allow: " +
        "write = ANY(${values}), which takes any array",
    );
  }
  checkArgumentCount(values.filter((value) => !isFragment(value)).length);
  return fragment(["(", ")"], [joined]);
}

function checkRecord(row: unknown, action: string): void {
  if (typeof row !== "object" || row === null || Array.isArray(row) || isFragment(row)) {
    throw new TypeError(`Cannot build ${action}: a row must be an object`);
  }
}

/** Inherited properties are no columns, and `undefined` counts as missing. */
function ownValue(row: object, key: string): unknown {
  return Object.hasOwn(row, key) ? (row as Record<string, unknown>)[key] : undefined;
}

function insert(rows: object | readonly object[], columns?: readonly string[]): Sql {
  const all: readonly object[] = Array.isArray(rows) ? rows : [rows];
  for (const row of all) checkRecord(row, "an insert");
  const names = columns ?? [...new Set(all.flatMap((row) => Object.keys(row)))];
  if (all.length === 0 || names.length === 0) {
    const lacking = all.length === 0 ? "rows" : "columns";
    throw new RangeError(`Cannot build an empty insert: it has no ${lacking}`);
  }
  const tuples = all.map((row) =>
    list(names.map((name) => {
      const value = ownValue(row, name);
      return value === undefined ? DEFAULT : value;
    }))
  );
  const header = list(names.map((name) => identifier(name)));
  return fragment(["", " VALUES ", ""], [header, join(tuples)]);
}

function set(row: object, columns?: readonly string[]): Sql {
  checkRecord(row, "an update");
  const assignments = (columns ?? Object.keys(row))
    .filter((name) => ownValue(row, name) !== undefined)
    .map((name) => fragment([`${quoteIdentifier(name)} = `, ""], [ownValue(row, name)]));
  if (assignments.length === 0) {
    throw new RangeError("Cannot build an empty update: it sets no columns");
  }
  return join(assignments);
}

function parameter(text: string): Sql {
  return fragment(["", ""], [text]);
}

function objectParameter(value: object, type: string, format: (value: object) => string): Sql {
  if (typeof value !== "object" || value === null) {
    throw new TypeError(`Cannot build ${type}: give an object`);
  }
  return parameter(format(value));
}

function unsafe(text: string): Sql {
  if (typeof text !== "string") {
    throw new TypeError("Cannot build SQL: sql.unsafe takes a string");
  }
  return fragment([text]);
}

/**
 * Builds SQL in which values stay values.
 *
 * @example
 * ```ts
 * import { sql } from "@howdah/postgres";
 *
 * const recent = sql`joined > ${new Date(2020, 0)}`;
 * const query = sql`SELECT * FROM ${sql.identifier("people")} WHERE ${recent}`;
 * console.log(query.text); // SELECT * FROM "people" WHERE joined > $1
 * ```
 */
export const sql: SqlTag = Object.freeze(Object.assign(
  (strings: TemplateStringsArray, ...values: unknown[]): Sql => fromTemplate(strings, values),
  {
    identifier,
    join,
    list,
    insert,
    set,
    unsafe,
    json: (value: unknown): Sql => parameter(formatJson(value)),
    hstore: (pairs: object): Sql => objectParameter(pairs, "an hstore", formatHstore),
    row: (values: object): Sql => objectParameter(values, "a row", formatRow),
  },
));
