import { type Attribute, isNullable, type Type } from "./catalog.ts";
import type { Context } from "./context.ts";
import { firstDuplicate, pascalCase, qualifiedName, rowKey } from "./names.ts";
import { interfaceOf, type Member, objectType } from "./syntax.ts";
import { canWrite, isRequired } from "./writes.ts";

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

  if (!type.isView || type.writes.insert || type.writes.update) {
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

function writeType({ catalog, types }: Context, owner: Type, column: Attribute): string {
  // A view's column takes null even over a NOT NULL one, so that its rows can be written back.
  return types.write(column) + (isNullable(catalog, owner, column) ? " | null" : "");
}

function insertMember(context: Context, owner: Type, column: Attribute): Member {
  const { catalog } = context;
  const { name, comment } = column;
  if (!canWrite(catalog, owner, column, "insert")) {
    return { name, comment, type: "never", isOptional: true };
  }
  // A view's column that may be null is optional too, or programs that leave it out would break.
  const isOptional = !isRequired(catalog, owner, column) ||
    (owner.isView && isNullable(catalog, owner, column));
  return { name, comment, type: writeType(context, owner, column), isOptional };
}

function kyselyMember(context: Context, owner: Type, column: Attribute): Member {
  const select = readType(context, owner, column);
  const { name, comment, type: given, isOptional } = insertMember(context, owner, column);
  const insert = isOptional && given !== "never" ? `${given} | undefined` : given;
  const update = canWrite(context.catalog, owner, column, "update")
    ? writeType(context, owner, column)
    : "never";
  const type = insert === select && update === select
    ? select
    : `${context.output.use("ColumnType")}<${select}, ${insert}, ${update}>`;
  return { name, comment, type };
}
