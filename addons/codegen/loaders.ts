import { type Attribute, baseType, type Catalog, isNullable, lineage } from "./catalog.ts";
import type { Context } from "./context.ts";
import { camelCase, qualifiedName, Scope } from "./names.ts";
import type { Relation } from "./relations.ts";
import { interfaceOf, literal } from "./syntax.ts";

interface KeyLoader {
  name: string;
  type: string;
  call: string;
}

/** Writes `createLoaders`, which has a loader for each primary, unique and foreign key. */
export function writeLoaders(context: Context, relations: readonly Relation[]): void {
  const { catalog, output } = context;
  const scope = new Scope();
  const loaders = relations.flatMap((relation) => {
    const { uniqueKeys, foreignKeys } = relation.type;
    const keys = new Map([...uniqueKeys, ...foreignKeys].map((key) => [key.join(), key]));
    return [...keys.values()]
      .map((key) => columnsOf(relation, key))
      .filter((columns) => columns.every((column) => canBeKey(catalog, column)))
      .map((columns) => keyLoader(context, scope, relation, columns));
  });
  if (loaders.length === 0) return;

  output.add(interfaceOf("Loaders", loaders));
  output.add(`/** Makes a loader for each primary, unique and foreign key. */
export function createLoaders(db: ${output.use("Queryable")}): Loaders {
  return {
${loaders.map(({ name, call }) => `    ${name}: ${call},\n`).join("")}  };
}`);
}

function columnsOf({ type }: Relation, key: readonly number[]): Attribute[] {
  return key.map((wanted) => type.attributes.find(({ number }) => number === wanted)!);
}

/** Whether the server can compare the column with `= ANY` of an untyped parameter. */
function canBeKey(catalog: Catalog, column: Attribute): boolean {
  const { kind, schema, name } = baseType(catalog, column.type);
  if (schema === "pg_catalog" && name.startsWith("reg")) return false;
  if (kind === "enum") return lineage(catalog, column.type).length === 1;
  return kind !== "array" && kind !== "composite";
}

function keyLoader(
  context: Context,
  scope: Scope,
  relation: Relation,
  columns: readonly Attribute[],
): KeyLoader {
  const { type, rowType } = relation;
  const { catalog, output } = context;
  const isUnique = type.uniqueKeys.some((key) =>
    columnsOf(relation, key).every((column) => columns.includes(column))
  );
  const names = columns.map(({ name }) => name);
  const parts = columns.map((column) =>
    // The loader takes no array as a value, and a multirange is one under "rich".
    (baseType(catalog, column.type).kind === "multirange"
      ? "string"
      : context.types.write(column)) +
    (columns.length > 1 && isNullable(catalog, type, column) ? " | null" : "")
  );
  const keyType = parts.length > 1 ? `readonly [${parts.join(", ")}]` : parts[0];
  const options = [
    `from: ${list([type.schema, type.name])}`,
    `key: ${names.length > 1 ? list(names) : literal(names[0])}`,
    `camelCase: ${relation.camelCase}`,
  ];
  if (!isUnique && type.uniqueKeys.length > 0) {
    const terms = columnsOf(relation, type.uniqueKeys[0]).map(({ name }) => list([name, "asc"]));
    options.push(`orderBy: [${terms.join(", ")}]`);
  }
  return {
    name: scope.claim(camelCase(`${qualifiedName(type)} by ${names.join(" and ")}`)),
    type: `${output.use("Loader")}<${keyType}, ${rowType}${isUnique ? " | null" : "[]"}>`,
    call: `${output.use(isUnique ? "rowLoader" : "listLoader")}(db, { ${options.join(", ")} })`,
  };
}

function list(texts: readonly string[]): string {
  return `[${texts.map(literal).join(", ")}]`;
}
