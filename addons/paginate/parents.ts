import { sql } from "../../mod.ts";
import type { ParentColumn } from "./statement.ts";

/** Checks the caller's parents, and turns them into an array of values for each key column. */
export function toParentColumns(
  key: string | readonly string[],
  parents: readonly unknown[],
): ParentColumn[] {
  const columns = typeof key === "string" ? [key] : key;
  if (!Array.isArray(columns) || columns.length === 0) {
    throw new TypeError("Cannot paginate: key must name the column that holds a row's parent");
  }
  if (!Array.isArray(parents)) {
    throw new TypeError("Cannot paginate: parents must be an array, such as [...ids]");
  }
  const tuples = Array.from(parents, (parent, index) => {
    const refusal = (why: string): Error =>
      new TypeError(`Cannot paginate: parents[${index}] ${why}`);
    if (parent === null) return columns.map(() => null);
    const values = typeof key === "string" ? [parent] : parent;
    if (!Array.isArray(values) || values.length !== columns.length) {
      throw refusal(`must be an array with the values of ${columns.join(", ")}`);
    }
    if (values.includes(undefined)) throw refusal("lacks a value; give null to match no row");
    // The server would take it for more parents, and every later page would move.
    if (values.some(Array.isArray)) throw refusal("has an array in place of a value");
    return values;
  });
  return columns.map((column, i) => (
    { column: sql.identifier(column).text, values: tuples.map((values) => values[i]) }
  ));
}
