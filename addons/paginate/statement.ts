import type { Sql } from "../../mod.ts";
import { type Key, orderClause, type Position, rangesAfter, reversed } from "./order.ts";

/** The column added to each row. With no underscore, it is the same under `camelCase`. */
export const PLACE_COLUMN = "howdahplace";
/** The column that numbers a row's parent, from 1. */
export const PARENT_COLUMN = "howdahparent";

/** A walk through the query's rows, from one position towards another. Both are excluded. */
export interface Walk {
  readonly keys: readonly Key[];
  readonly from: Position | undefined;
  readonly to: Position | undefined;
  readonly size: number;
}

/** Where a row lies. */
export interface Place {
  readonly zone: "behind" | "within" | "beyond";
  /** Equal for rows that the order cannot tell apart. */
  readonly rank: number;
  readonly position: Position;
}

/** One column of the key that ties rows to their parents. */
export interface ParentColumn {
  /** Quoted. */
  readonly column: string;
  /** One for each parent. */
  readonly values: readonly unknown[];
}

/** A statement, whose arguments from `ownArguments` on come from the walk. */
export interface Statement {
  readonly text: string;
  readonly args: unknown[];
  readonly ownArguments: number;
}

/** One statement for a page. */
export function pageStatement(query: Sql, walk: Walk): Statement {
  const args = [...query.args];
  const text = `WITH ${sourceOf(query)}\n${selectPage("source", walk, args)}`;
  return { text, args, ownArguments: query.args.length };
}

/** One statement for a page of each parent's rows. The server seeks each page by itself. */
export function pagesStatement(query: Sql, key: readonly ParentColumn[], walk: Walk): Statement {
  const args = [...query.args];
  // Odd names, or a mistaken orderBy could find one of them in place of the query's column.
  const parts = key.map(({ column, values }, i) => (
    { column: `source.${column}`, array: `$${args.push(values)}`, alias: `"howdah:key${i}"` }
  ));
  const ownArguments = args.length;
  const inArrays = parts.map(({ column, array }) => `${column} = ANY(${array})`).join(" AND ");
  const ofParent = parts.map(({ column, alias }) => `${column} = parents.${alias}`).join(" AND ");
  const children = `(SELECT * FROM source WHERE ${ofParent}) AS children`;

  // "typing" never runs. It gives each array its column's type, which unnest cannot infer.
  const text = `WITH ${sourceOf(query)},
typing AS (SELECT FROM source WHERE ${inArrays})
SELECT pages.*, parents."howdah:n"::text::refcursor AS ${PARENT_COLUMN}
FROM unnest(${parts.map(({ array }) => array)})
  WITH ORDINALITY AS parents (${parts.map(({ alias }) => alias)}, "howdah:n"),
LATERAL (${selectPage(children, walk, args)}) AS pages
${orderClause([{ column: 'parents."howdah:n"', ascending: true }, ...walk.keys])}`;
  return { text, args, ownArguments };
}

function sourceOf(query: Sql): string {
  // The query has lines of its own, as it may end in a comment.
  return `source AS NOT MATERIALIZED (SELECT * FROM (
${query.text.trimEnd().replace(/;$/, "")}
) AS query)`;
}

/**
 * Selects from `rows`, in the order of the walk: a row behind `from` if there is any, the page, and
 * a row or two more. It adds its arguments to `args`.
 */
function selectPage(rows: string, { keys, from, to, size }: Walk, args: unknown[]): string {
  const bind = (value: unknown): string => `$${args.push(value)}`;
  const bindAll = (position: Position): Position =>
    position.map((key) => key === null ? null : bind(key));
  const order = orderClause(keys);
  const limit = `LIMIT ${bind(size + 2)}`;
  const ahead = from && rangesAfter(keys, bindAll(from));
  const short = to && rangesAfter(reversed(keys), bindAll(to));

  const seeks = ahead && [
    `SELECT * FROM (SELECT * FROM ${rows} ${order} LIMIT 1) AS head WHERE ${inNone(ahead)}`,
    ...ahead.map((range) => `(SELECT * FROM ${rows} WHERE ${range} ${order} ${limit})`),
  ];
  const candidates = seeks ? `(\n${seeks.join("\nUNION ALL ")}\n) AS seeks` : rows;
  const zone = `CASE WHEN ${ahead ? inNone(ahead) : "false"} THEN 'behind' ` +
    `WHEN ${short ? inNone(short) : "false"} THEN 'beyond' ELSE 'within' END`;
  const place = `json_build_array(${zone}, rank() OVER (${order}), ${keys.map(exactText)})`;

  // A refcursor is text that neither a strategy nor a user's decoder for text or JSON touches.
  return `SELECT *, ${place}::text::refcursor AS ${PLACE_COLUMN}
FROM (SELECT * FROM ${candidates} ${order} ${limit}) AS page ${order}`;
}

function inNone(ranges: readonly string[]): string {
  return `(${ranges.join(" OR ") || "false"}) IS NOT TRUE`;
}

/** A key as text. Floats come as `[hex]`, since `extra_float_digits` can round their text. */
function exactText({ column }: Key): string {
  // COALESCE turns a domain into its base type.
  const isFloat = `pg_typeof(COALESCE(${column}, NULL)) IN ('real'::regtype, 'float8'::regtype)`;
  // Only a record can be serialised whatever its type. Its header takes 12 bytes.
  const bits = `encode(substr(record_send(ROW(${column})), 13), 'hex')`;
  return `CASE WHEN ${isFloat} AND ${column} IS NOT NULL THEN json_build_array(${bits}) ` +
    `ELSE to_json(${column}::text) END`;
}

/** Reads the value of `PLACE_COLUMN`. */
export function readPlace(text: string): Place {
  const [zone, rank, ...keys] = JSON.parse(text);
  const position = keys.map((key: unknown) => Array.isArray(key) ? floatText(key[0]) : key);
  return { zone, rank, position };
}

function floatText(hex: string): string {
  const view = new DataView(new ArrayBuffer(8));
  view.setBigUint64(0, BigInt(`0x${hex}`));
  return String(hex.length === 8 ? view.getFloat32(4) : view.getFloat64(0));
}
