import type { Sql } from "../../mod.ts";
import { type Key, orderClause, type Position, rangesAfter, reversed } from "./order.ts";

/** The column added to each row. With no underscore, it is the same under `camelCase`. */
export const PLACE_COLUMN = "howdahplace";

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

/**
 * One statement for a page. In the order of the walk, it gives a row behind `from` if there is any,
 * the page, and a row or two more.
 */
export function pageStatement(
  query: Sql,
  { keys, from, to, size }: Walk,
): { text: string; args: unknown[] } {
  const args = [...query.args];
  const bind = (value: unknown): string => `$${args.push(value)}`;
  const bindAll = (position: Position): Position =>
    position.map((key) => key === null ? null : bind(key));
  const order = orderClause(keys);
  const limit = `LIMIT ${bind(size + 2)}`;
  const ahead = from && rangesAfter(keys, bindAll(from));
  const short = to && rangesAfter(reversed(keys), bindAll(to));

  const seeks = ahead && [
    `SELECT * FROM (SELECT * FROM source ${order} LIMIT 1) AS head WHERE ${inNone(ahead)}`,
    ...ahead.map((range) => `(SELECT * FROM source WHERE ${range} ${order} ${limit})`),
  ];
  const candidates = seeks ? `(\n${seeks.join("\nUNION ALL ")}\n) AS seeks` : "source";
  const zone = `CASE WHEN ${ahead ? inNone(ahead) : "false"} THEN 'behind' ` +
    `WHEN ${short ? inNone(short) : "false"} THEN 'beyond' ELSE 'within' END`;
  const place = `json_build_array(${zone}, rank() OVER (${order}), ${keys.map(exactText)})`;

  // The query has lines of its own, as it may end in a comment. A refcursor is text that neither
  // a strategy nor a user's decoder for text or JSON touches.
  const text = `WITH source AS NOT MATERIALIZED (SELECT * FROM (
${query.text.trimEnd().replace(/;$/, "")}
) AS query)
SELECT *, ${place}::text::refcursor AS ${PLACE_COLUMN}
FROM (SELECT * FROM ${candidates} ${order} ${limit}) AS page ${order}`;
  return { text, args };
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
