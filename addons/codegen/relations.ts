import { type Attribute, isNullable, type Type } from "./catalog.ts";
import type { Context } from "./context.ts";
import { firstDuplicate, pascalCase, qualifiedName, rowKey } from "./names.ts";
import { interfaceOf, type Member, objectType } from "./syntax.ts";

/** A table or view whose row type has been written. */
export interface Relation {
  type: Type;
  rowType: string;
  camelCase: boolean;
}

/** Writes the row type of a table or view, and its insert type if it takes rows. */
export function writeRelation(context: Context, type: Type): Relation {
  const { output } = context;
  const stem = pascalCase(qualifiedName(type));
  // The driver refuses to give two columns one key.
  const camelCase = context.camelCase &&
    !firstDuplicate(type.attributes.map(({ name }) => rowKey(name, true)));

  const rowType = output.scope.claim(`${stem}Row`);
  const columns = type.attributes.map((column) => ({
    name: rowKey(column.name, camelCase),
    type: readType(context, type, column),
    comment: column.comment,
  }));
  output.add(interfaceOf(rowType, columns, type.comment));

  if (type.attributes.some(({ isWritable }) => isWritable) || type.relationKind === "table") {
    const members = type.attributes.map((column) => insertMember(context, type, column));
    output.add(interfaceOf(output.scope.claim(`${stem}Insert`), members, type.comment));
  }
  return { type, rowType, camelCase };
}

/** Writes the type that `new Kysely<Database>()` takes. */
export function writeDatabase(context: Context, relations: readonly Relation[]): void {
  const tables = relations
    // Kysely reads every dot as the end of a schema's name.
    .filter(({ type }) => !`${type.schema}${type.name}`.includes("."))
    .map(({ type }) => ({
      name: qualifiedName(type),
      type: objectType(type.attributes.map((column) => kyselyMember(context, type, column)), "  "),
      comment: type.comment,
    }));
  context.output.add(interfaceOf("Database", tables, "The database, for Kysely."));
}

function readType({ catalog, types }: Context, owner: Type, column: Attribute): string {
  return types.read(column) + (isNullable(catalog, owner, column) ? " | null" : "");
}

function insertMember({ catalog, types }: Context, owner: Type, column: Attribute): Member {
  const { name, comment } = column;
  if (!column.isWritable) return { name, comment, type: "never", isOptional: true };
  const nullable = isNullable(catalog, owner, column);
  const type = types.write(column) + (nullable ? " | null" : "");
  return { name, comment, type, isOptional: nullable || column.hasDefault };
}

function kyselyMember(context: Context, owner: Type, column: Attribute): Member {
  const select = readType(context, owner, column);
  const { name, comment, type: update, isOptional } = insertMember(context, owner, column);
  const insert = isOptional && column.isWritable ? `${update} | undefined` : update;
  const type = insert === select
    ? select
    : `${context.output.use("ColumnType")}<${select}, ${insert}, ${update}>`;
  return { name, comment, type };
}
