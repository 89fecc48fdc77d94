import type { Queryable } from "../../mod.ts";

/** A column of a relation, or a field of a composite type. */
export interface Attribute {
  name: string;
  number: number;
  type: number;
  /** The array dimensions that it was declared with; 0 for none. */
  dimensions: number;
  notNull: boolean;
  hasDefault: boolean;
  isWritable: boolean;
  comment: string | null;
}

/** A type. Every table and view is also a composite type. */
export interface Type {
  oid: number;
  schema: string;
  name: string;
  kind: "base" | "array" | "domain" | "enum" | "range" | "multirange" | "composite";
  /** The element, base or bound type, for the kinds that have one. */
  inner: number;
  /** As for an attribute, if it is a domain. */
  dimensions: number;
  notNull: boolean;
  /** What separates its values in an array. */
  separator: string;
  labels: string[];
  attributes: Attribute[];
  comment: string | null;
  /** Its entry in pg_class, or 0. */
  relation: number;
  /** Absent for what gets no row type: partitions, and the tables of extensions. */
  relationKind: "table" | "view" | null;
  /** The attribute numbers of each unique key, the primary one first. */
  uniqueKeys: number[][];
  foreignKeys: number[][];
}

export interface Catalog {
  schemas: string[];
  /** By OID, in the order of schema and name. */
  types: Map<number, Type>;
}

// From PostgreSQL 18, a NOT NULL can be NOT VALID, and then old rows may break it.
// Bits 4 and 64 of tgtype are INSERT and INSTEAD OF.
const ATTRIBUTES = `
  SELECT attname AS name, attnum AS number, atttypid::int8 AS type, attndims AS dimensions,
    attnotnull AND NOT EXISTS (
      SELECT FROM pg_constraint
      WHERE conrelid = attrelid AND contype = 'n' AND conkey[1] = attnum AND NOT convalidated
    ) AS "notNull",
    atthasdef OR attidentity <> ''
      OR (SELECT typdefault IS NOT NULL FROM pg_type WHERE oid = atttypid) AS "hasDefault",
    CASE c.relkind
      WHEN 'm' THEN false
      WHEN 'v' THEN pg_column_is_updatable(attrelid, attnum, true)
        OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = attrelid AND tgtype & 68 = 68)
      ELSE attgenerated = '' AND attidentity <> 'a'
    END AS "isWritable",
    col_description(attrelid, attnum) AS comment
  FROM pg_attribute
  WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
  ORDER BY attnum`;

const TYPES = `
  SELECT t.oid::int8, n.nspname AS schema, t.typname AS name,
    CASE WHEN e.oid IS NOT NULL THEN 'array' ELSE CASE t.typtype
      WHEN 'c' THEN 'composite' WHEN 'd' THEN 'domain' WHEN 'e' THEN 'enum'
      WHEN 'm' THEN 'multirange' WHEN 'r' THEN 'range' ELSE 'base'
    END END AS kind,
    COALESCE(e.oid, r.rngsubtype, t.typbasetype)::int8 AS inner,
    t.typndims AS dimensions, t.typnotnull AS "notNull", t.typdelim AS separator,
    ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) AS labels,
    ARRAY(SELECT to_json(a.*) FROM (${ATTRIBUTES}) a) AS attributes,
    COALESCE(obj_description(c.oid, 'pg_class'), obj_description(t.oid, 'pg_type')) AS comment,
    t.typrelid::int8 AS relation,
    CASE
      WHEN c.relispartition OR EXISTS (
        SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e'
      ) THEN NULL
      WHEN c.relkind IN ('r', 'p', 'f') THEN 'table'
      WHEN c.relkind IN ('v', 'm') THEN 'view'
    END AS "relationKind",
    ARRAY(
      SELECT to_json(key) FROM pg_index, LATERAL (SELECT (indkey::int2[])[:indnkeyatts - 1]) k(key)
      WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND 0 <> ALL(key)
      ORDER BY indisprimary DESC, key
    ) AS "uniqueKeys",
    ARRAY(
      SELECT to_json(conkey) FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f'
      ORDER BY conkey
    ) AS "foreignKeys"
  FROM pg_type t
  JOIN pg_namespace n ON n.oid = t.typnamespace
  LEFT JOIN pg_type e ON e.oid = t.typelem AND e.typarray = t.oid
  LEFT JOIN pg_range r ON t.oid IN (r.rngtypid, r.rngmultitypid)
  LEFT JOIN pg_class c ON c.oid = t.typrelid
  ORDER BY n.nspname, t.typname`;

// One statement sees one state of the catalog.
const CATALOG = `SELECT json_build_object(
  'schemas', ARRAY(SELECT nspname FROM pg_namespace),
  'types', ARRAY(SELECT to_json(t.*) FROM (${TYPES}) t))`;

export async function readCatalog(db: Queryable): Promise<Catalog> {
  const json = await db.queryValue<string>({ text: CATALOG, rawText: true, prepare: false });
  const { schemas, types } = JSON.parse(json) as { schemas: string[]; types: Type[] };
  return { schemas, types: new Map(types.map((type) => [type.oid, type])) };
}

/** A type, and then the base type of each domain in turn. */
export function lineage(catalog: Catalog, oid: number): Type[] {
  const type = catalog.types.get(oid);
  if (!type) throw new Error(`Cannot find the type ${oid}: the schema changed meanwhile`);
  return type.kind === "domain" ? [type, ...lineage(catalog, type.inner)] : [type];
}

export function baseType(catalog: Catalog, oid: number): Type {
  return lineage(catalog, oid).at(-1)!;
}

/** An outer join in a view can give NULL even for a NOT NULL domain. */
export function isNullable(catalog: Catalog, owner: Type, column: Attribute): boolean {
  if (column.notNull) return false;
  return owner.relationKind !== "table" ||
    !lineage(catalog, column.type).some(({ notNull }) => notNull);
}
