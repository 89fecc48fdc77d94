import { sql } from "../../mod.ts";

/** Columns of the query's result, each with its direction. Together they must be unique. */
export type OrderBy = readonly (readonly [column: string, direction: "asc" | "desc"])[];

/** A place in an order: for each column the server's text, or `null`. */
export type Position = readonly (string | null)[];

/** One column of an order. NULL is the greatest value, as in a default index. */
export interface Key {
  /** Quoted. */
  readonly column: string;
  readonly ascending: boolean;
}

export function toKeys(orderBy: OrderBy): Key[] {
  if (!Array.isArray(orderBy) || orderBy.length === 0) {
    throw new TypeError("Cannot paginate: orderBy must list at least one column");
  }
  const keys = orderBy.map((entry) => {
    if (!Array.isArray(entry) || entry.length !== 2 || !["asc", "desc"].includes(entry[1])) {
      throw new TypeError('Cannot paginate: each entry of orderBy is [column, "asc" or "desc"]');
    }
    return { column: sql.identifier(entry[0]).text, ascending: entry[1] === "asc" };
  });
  if (new Set(keys.map(({ column }) => column)).size < keys.length) {
    throw new TypeError("Cannot paginate: orderBy names a column twice");
  }
  return keys;
}

export function reversed(keys: readonly Key[]): Key[] {
  return keys.map(({ column, ascending }) => ({ column, ascending: !ascending }));
}

export function orderClause(keys: readonly Key[]): string {
  return `ORDER BY ${keys.map((key) => key.column + (key.ascending ? "" : " DESC")).join(", ")}`;
}

/**
 * Conditions that share no row, and together match all rows after a position, which is given as
 * placeholders and nulls. Each is one range of an index on the keys, which their OR would not be.
 */
export function rangesAfter(keys: readonly Key[], position: Position): string[] {
  const tie = (index: number, asRange: boolean): string => {
    const { column } = keys[index];
    const value = position[index];
    if (value === null) return `${column} IS NULL`;
    return asRange ? `${column} BETWEEN ${value} AND ${value}` : `${column} = ${value}`;
  };
  return keys.flatMap(({ column, ascending }, index) => {
    const range = (step: string, asRange = false): string =>
      [...keys.slice(0, index).map((_, i) => tie(i, asRange && i === index - 1)), step]
        .join(" AND ");
    const value = position[index];
    if (value === null) return ascending ? [] : [range(`${column} IS NOT NULL`)];
    // Given "=", the planner drops the tied columns from the order. It may then walk the last
    // column's own index, usually the primary key, and filter the whole table.
    const beyond = range(`${column} ${ascending ? ">" : "<"} ${value}`, index === keys.length - 1);
    return ascending ? [beyond, range(`${column} IS NULL`)] : [beyond];
  });
}
