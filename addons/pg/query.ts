import type { Column, Queryable, QueryArrayResult } from "../../mod.ts";
import { encodeValue } from "./encode.ts";
import { defaultParser } from "./parsers.ts";
import type { PgField, PgQueryConfig, PgResult, PgTypes } from "./shapes.ts";

/** Runs a query of pg's form, and gives a result of pg's form. */
export async function runQuery(
  target: Queryable,
  config: PgQueryConfig,
  values: unknown,
  poolTypes: PgTypes | undefined,
): Promise<PgResult<unknown>> {
  if (typeof config?.text !== "string") {
    throw new TypeError("Cannot run the query: give a string, or an object with text");
  }
  const args = values ?? config.values ?? [];
  if (!Array.isArray(args)) {
    throw new TypeError("Cannot run the query: its values must be an array");
  }
  const { rowMode } = config;
  const types = config.types ?? poolTypes;
  if (types && typeof types.getTypeParser !== "function") {
    throw new TypeError("Cannot run the query: types must have a getTypeParser method");
  }
  const result = await target.queryArray<(string | null)[]>({
    text: config.text,
    args,
    encoder: encodeValue,
    rawText: true,
    // As in pg. Libraries do not expect an unnamed statement to go stale after DDL.
    prepare: Boolean(config.name),
    timeout: config.query_timeout,
  });
  const fields = result.rowDescription?.columns.map(toField) ?? [];
  return {
    command: result.command ?? null,
    rowCount: result.rowCount ?? null,
    oid: result.command === "INSERT" ? 0 : null,
    fields,
    rows: rowsOfLastStatement(result).map(rowReader(fields, rowMode, types)),
  };
}

function toField(column: Column): PgField {
  return {
    name: column.name,
    tableID: column.tableOid,
    columnID: column.index,
    dataTypeID: column.typeOid,
    dataTypeSize: column.columnLength,
    dataTypeModifier: column.typeModifier,
    format: "text",
  };
}

/** The driver joins the rows of several statements, but describes only the last. */
function rowsOfLastStatement<T extends unknown[]>(result: QueryArrayResult<T>): T[] {
  const { rows, rowsPerStatement } = result;
  return rowsPerStatement ? rows.slice(rows.length - rowsPerStatement.at(-1)!) : rows;
}

function rowReader(
  fields: PgField[],
  rowMode: "array" | undefined,
  types: PgTypes | undefined,
): (texts: (string | null)[]) => unknown {
  const parsers = fields.map(({ dataTypeID }) =>
    types?.getTypeParser(dataTypeID, "text") ?? defaultParser(dataTypeID)
  );
  const parse = (text: string | null, i: number) => text === null ? null : parsers[i](text);
  if (rowMode === "array") return (texts) => texts.map(parse);
  // Copying own keys keeps a column named "__proto__" from setting the prototype.
  const template = Object.fromEntries<unknown>(fields.map(({ name }) => [name, null]));
  return (texts) => {
    const row = { ...template };
    fields.forEach(({ name }, i) => row[name] = parse(texts[i] ?? null, i));
    return row;
  };
}
