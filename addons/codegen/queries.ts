import { type Column, PostgresError, type Queryable } from "../../mod.ts";
import { isNullable } from "./catalog.ts";
import type { Context } from "./context.ts";
import { camelCase, firstDuplicate, pascalCase, rowKey } from "./names.ts";
import { decodeQueryFile, listQueryFiles } from "./query_files.ts";
import { parseQuery, type QueryText } from "./query_text.ts";
import { docComment, interfaceOf, literal, type Member } from "./syntax.ts";

const RETURNS = new Map([
  ["rows", { method: "queryRows", suffix: "[]" }],
  ["one", { method: "queryOne", suffix: "" }],
  ["maybe-one", { method: "queryMaybeOne", suffix: " | null" }],
]);

/** Writes a function for each .sql file of a folder. No statement is run. */
export async function writeQueries(context: Context, db: Queryable, folder: string): Promise<void> {
  const paths = await listQueryFiles(folder).catch((cause) => {
    throw new Error(`Cannot read the queries in ${folder}: ${cause.message}`, { cause });
  });
  const setting = await db.queryValue({ text: "SHOW standard_conforming_strings", rawText: true });
  for (const path of paths) {
    let query: QueryText | undefined;
    try {
      const source = decodeQueryFile(await Deno.readFile(`${folder}/${path}`));
      query = parseQuery(source, setting === "off");
      const { parameters, columns } = await db.describe(query.namedText ?? query.text);
      const inputs = parameters.map(({ typeOid }) =>
        `${context.types.write({ type: typeOid })} | null`
      );
      writeFunction(context, path.slice(0, -".sql".length), query, inputs, columns);
    } catch (cause) {
      const place = `${folder}/${path}${lineOf(cause, query)}`;
      throw new Error(`Cannot use ${place}: ${(cause as Error).message}`, { cause });
    }
  }
}

function lineOf(error: unknown, query: QueryText | undefined): string {
  if (!(error instanceof PostgresError && error.fields.position && query)) return "";
  const before = [...query.text].slice(0, Number(error.fields.position) - 1);
  return `:${before.filter((char) => char === "\n").length + 1}`;
}

function writeFunction(
  context: Context,
  stem: string,
  query: QueryText,
  inputs: readonly string[],
  columns: readonly Column[],
): void {
  const { output } = context;
  const signature = [`db: ${output.use("Queryable")}`];
  const settings = ["...options", `text: ${literal((query.namedText ?? query.text).trim())}`];
  if (query.names.length > 0) {
    const argsType = output.scope.claim(`${pascalCase(stem)}Args`);
    output.add(interfaceOf(argsType, query.names.map((name, i) => ({ name, type: inputs[i] }))));
    signature.push(`args: ${argsType}`);
    settings.push(`args: ${namedArguments(query)}`);
  } else if (inputs.length > 0) {
    signature.push(`args: readonly [${inputs.join(", ")}]`);
    settings.push("args");
  }
  signature.push(`options?: ${output.use("CancelOptions")}`);

  const members = resultMembers(context, query, columns);
  let result = "number";
  let method = "queryArray";
  let ending = ".then(({ rowCount }) => rowCount ?? 0)";
  if (members.length > 0) {
    const returns = RETURNS.get(query.returns ?? "rows");
    if (!returns) throw new Error(`@returns must be one of ${[...RETURNS.keys()].join(", ")}`);
    const rowType = output.scope.claim(`${pascalCase(stem)}Result`);
    output.add(interfaceOf(rowType, members));
    settings.push(`camelCase: ${context.camelCase}`);
    result = rowType + returns.suffix;
    method = `${returns.method}<${rowType}>`;
    ending = "";
  } else if (query.returns !== undefined) {
    throw new Error("it has @returns, but gives no columns");
  }

  output.add(`${docComment(query.comment)}export function ${output.scope.claim(camelCase(stem))}(
${signature.map((parameter) => `  ${parameter},\n`).join("")}): Promise<${result}> {
  return db.${method}({
${settings.map((setting) => `    ${setting},\n`).join("")}  })${ending};
}`);
}

function namedArguments({ names, namedText }: QueryText): string {
  const keys = names.map(literal);
  // Only a computed key makes "__proto__" a property.
  return namedText
    ? `{ ${keys.map((key) => `[${key}]: args[${key}]`).join(", ")} }`
    : `[${keys.map((key) => `args[${key}]`).join(", ")}]`;
}

function resultMembers(context: Context, query: QueryText, columns: readonly Column[]): Member[] {
  const { catalog, types } = context;
  const unknown = query.notNull.find((name) => !columns.some((column) => column.name === name));
  if (unknown !== undefined) throw new Error(`@not-null names no column: ${literal(unknown)}`);

  const members = columns.map(({ name, tableOid, index, typeOid }) => {
    const owner = [...catalog.types.values()].find(({ relation }) => relation === tableOid);
    const origin = owner?.attributes.find(({ number }) => number === index);
    const isNotNull = query.notNull.includes(name) ||
      origin && !query.addsNulls && !isNullable(catalog, owner!, origin);
    return {
      name: rowKey(name, context.camelCase),
      type: types.read(origin ?? { type: typeOid }) + (isNotNull ? "" : " | null"),
      comment: origin?.comment,
    };
  });
  const twin = firstDuplicate(members.map(({ name }) => name));
  if (twin !== undefined) {
    throw new Error(`two columns are named ${literal(twin)}; give one an alias`);
  }
  return members;
}
