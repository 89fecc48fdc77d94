import { isFragment } from "../fragment.ts";
import { formatArray } from "./arrays.ts";
import { formatBytea } from "./bytea.ts";
import { formatterOf } from "./codec.ts";
import { formatDate } from "./dates.ts";
import { Interval } from "./interval.ts";
import { formatJson } from "./json.ts";
import { formatRange, Range } from "./range.ts";
import { formatTemporal } from "./temporal.ts";

/** Writes any value but NULL as the text that the server reads. */
export function formatValue(value: unknown): string {
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Date) return formatDate(value);
  if (value instanceof Uint8Array) return formatBytea(value);
  const format = formatterOf(value);
  if (format) return format(value);
  if (Array.isArray(value)) return formatArray(value, formatValue);
  if (value instanceof Range) return formatRange(value, formatValue);
  if (value instanceof Interval) return value.toString();
  if (isFragment(value)) {
    // sql.json, sql.hstore and sql.row each wrap one encoded value.
    if (value.text === "$1" && typeof value.args[0] === "string") {
      return value.args[0];
    }
    throw new TypeError("a sql fragment is not a value; nest it in a template");
  }
  return formatTemporal(value) ?? formatJson(value);
}
