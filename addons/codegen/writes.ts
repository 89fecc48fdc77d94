import { type Attribute, type Catalog, hasNotNullDomain, originOf, type Type } from "./catalog.ts";
import { filledColumns } from "./triggers.ts";

export type Command = "insert" | "update";

/** Whether the command may give the column a value. */
export function canWrite(
  catalog: Catalog,
  owner: Type,
  column: Attribute,
  command: Command,
): boolean {
  if (!owner.isView) return !column.isGenerated;
  const handling = owner.writes[command];
  if (handling !== "automatic") return handling === "instead";
  const origin = originOf(catalog, column);
  return origin !== undefined && canWrite(catalog, origin.owner, origin.column, command);
}

/** Whether an insert that leaves out a column which it may write is sure to fail. */
export function isRequired(catalog: Catalog, owner: Type, column: Attribute): boolean {
  if (column.hasDefault) return false;
  if (!owner.isView) {
    // A domain is checked before any trigger runs.
    return hasNotNullDomain(catalog, column) ||
      column.notNull && !isFilled(catalog, owner, column.name);
  }
  if (owner.writes.insert !== "automatic") return false;
  const origin = originOf(catalog, column)!;
  // Either of two names for one column will do.
  const twins = owner.attributes.filter((other) =>
    originOf(catalog, other)?.column === origin.column
  );
  return twins.length === 1 && isRequired(catalog, origin.owner, origin.column);
}

function isFilled(catalog: Catalog, table: Type, name: string): boolean {
  // A row is routed before any trigger runs.
  if (table.partitionKey.includes(name)) return false;
  // Each partition has copies of its parent's triggers, and may have its own.
  if (table.partitions.length > 0) {
    return table.partitions.every((oid) => isFilled(catalog, catalog.relations.get(oid)!, name));
  }
  const columns = table.attributes.map((column) => column.name);
  return table.triggers.some((trigger) => filledColumns(trigger, columns).includes(name));
}
