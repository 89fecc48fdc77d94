import { OidTypes, type OidValue } from "../../mod.ts";
import { type Attribute, type Catalog, originOf, type Type } from "./catalog.ts";
import { qualifiedName } from "./names.ts";
import { literal } from "./syntax.ts";
import { typeExpression } from "./type_expression.ts";

/** What the user says of a column or an argument. Without a type, it says "not null". */
export interface Claim {
  /** As the user wrote it, for errors. */
  target: string;
  /** Within a query: the column, or the placeholder with its `$`. */
  name: string;
  type?: string;
}

/** Checks the shape of the options `overrides` and `notNull`. */
export function readClaims(overrides: unknown = {}, notNull: unknown = []): Claim[] {
  if (!Array.isArray(notNull) || notNull.some((target) => typeof target !== "string")) {
    throw new TypeError('notNull must be an array of strings, as in ["riders.name"]');
  }
  return [
    ...entriesOf("overrides", overrides).map(([target, type]) => ({ target, name: target, type })),
    ...notNull.map((target) => ({ target, name: target })),
  ];
}

export function entriesOf(option: string, record: unknown = {}): [string, string][] {
  if (typeof record !== "object" || record === null || Symbol.iterator in record) {
    throw new TypeError(`${option} must be a plain object whose values are TypeScript types`);
  }
  return Object.entries(record).map(([target, type]) => [target, typeExpression(type, target)]);
}

export function describeClaim({ target, type }: Claim): string {
  return `the ${type === undefined ? "not-null mark" : "override"} ${literal(target)}`;
}

/** A target such as `riders/find.sql:total` is within a query file. */
export function isForQuery({ target }: Claim): boolean {
  return /\.sql:/i.test(target);
}

/** Records the claims on the columns of tables, views and composite types. */
export function applyToColumns(catalog: Catalog, claims: readonly Claim[]): void {
  const owners = [...catalog.relations.values()];
  for (const claim of claims) {
    const found = owners.flatMap((owner) =>
      [...new Set([qualifiedName(owner), `${owner.schema}.${owner.name}`])].filter((table) =>
        claim.target.startsWith(`${table}.`)
      )
        .flatMap((table) =>
          owner.attributes.filter(({ name }) => `${table}.${name}` === claim.target)
        )
    );
    if (found.length > 1) throw new Error(`${describeClaim(claim)} matches several columns`);
    if (found.length === 0) {
      throw new Error(
        `${describeClaim(claim)} matches no column; write table.column, schema.table.column ` +
          "or file.sql:column, with the names that the database has",
      );
    }
    if (claim.type === undefined) found[0].isMarkedNotNull = true;
    else setOverride(found[0], claim);
  }
  const inherited = (column: Attribute | undefined, seen: Attribute[]): string | undefined =>
    column && !seen.includes(column)
      ? column.override ?? inherited(originOf(catalog, column)?.column, [...seen, column])
      : undefined;
  for (const column of owners.flatMap(({ attributes }) => attributes)) {
    column.override = inherited(column, []);
  }
}

/** Records overrides on types, which are named as in `controls.decoders`. */
export function applyToTypes(catalog: Catalog, entries: readonly [string, string][]): void {
  const namesOf = ({ oid, schema, name }: Type) => [
    String(oid),
    `${schema}.${name}`,
    OidTypes[oid as OidValue] ?? name,
  ];
  const given = new Map(entries);
  const unused = new Set(given.keys());
  for (const type of catalog.types.values()) {
    const keys = namesOf(type).filter((key) => given.has(key));
    for (const key of keys) unused.delete(key);
    type.override = given.get(keys[0]);
  }
  for (const key of unused) {
    throw new Error(
      `the type override ${literal(key)} matches no type; use its name in pg_type, such as int8`,
    );
  }
}

function setOverride(column: Attribute, claim: Claim): void {
  if (column.override !== undefined && column.override !== claim.type) {
    throw new Error(`${describeClaim(claim)} is for a column that has another`);
  }
  column.override = claim.type;
}
