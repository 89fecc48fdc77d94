import type { Queryable } from "../../mod.ts";
import { type Origin, viewOrigins } from "./view_origins.ts";

/** A column of a relation, or a field of a composite type. */
export interface Attribute {
  name: string;
  number: number;
  type: number;
  /** The array dimensions that it was declared with; 0 for none. */
  dimensions: number;
  notNull: boolean;
  hasDefault: boolean;
  /** Whether it is a generated or an always-identity column. */
  isGenerated: boolean;
  comment: string | null;
  /** In a view, the column that it passes on unchanged. */
  origin?: Origin;
  /** The TypeScript type that the user gave it. */
  override?: string;
  isMarkedNotNull?: boolean;
}

/** An enabled BEFORE INSERT trigger for each row. */
export interface Trigger {
  language: string;
  source: string;
  args: string[];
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
  isView: boolean;
  /** The attribute numbers of each unique key, the primary one first. */
  uniqueKeys: number[][];
  foreignKeys: number[][];
  /** Whether a view passes a command to the relation below, or to a trigger or rule instead. */
  writes: Record<"insert" | "update", "automatic" | "instead" | null>;
  triggers: Trigger[];
  /** The relations that are its direct partitions. */
  partitions: number[];
  partitionKey: string[];
  /** The TypeScript type that the user gave it. */
  override?: string;
}

export interface Catalog {
  schemas: string[];
  /** By OID, in the order of schema and name. */
  types: Map<number, Type>;
  /** The composite types, by their entries in pg_class. */
  relations: Map<number, Type>;
}

// From PostgreSQL 18, a NOT NULL can be NOT VALID, and then old rows may break it.
// A column's DEFAULT NULL cancels the default of its domain.
const ATTRIBUTES = `
  SELECT attname AS name, attnum AS number, atttypid::int8 AS type, attndims AS dimensions,
    attnotnull AND NOT EXISTS (
      SELECT FROM pg_constraint
      WHERE conrelid = attrelid AND contype = 'n' AND conkey[1] = attnum AND NOT convalidated
    ) AS "notNull",
    attidentity <> '' OR COALESCE(
      (SELECT adbin::text !~ '^([{]COERCETODOMAIN :arg )?[{]CONST [^{}]*:constisnull true'
        FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum),
      (SELECT typdefault IS NOT NULL FROM pg_type WHERE oid = atttypid)
    ) AS "hasDefault",
    attgenerated <> '' OR attidentity = 'a' AS "isGenerated",
    col_description(attrelid, attnum) AS comment
  FROM pg_attribute
  WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
  ORDER BY attnum`;

// Bit 64 of tgtype is INSTEAD OF. A conditional INSTEAD rule alone makes a view refuse the command.
const handling = (triggerBit: number, event: number): string => `
  CASE
    WHEN c.relkind <> 'v' THEN NULL
    WHEN EXISTS (
      SELECT FROM pg_trigger WHERE tgrelid = c.oid AND tgtype & 64 <> 0 AND tgtype & ${triggerBit} <> 0
    ) THEN 'instead'
    ELSE (
      SELECT CASE
        WHEN bool_or(ev_qual::text = '<>') THEN 'instead'
        WHEN count(*) = 0 AND pg_relation_is_updatable(c.oid, true) & (1 << ${event}) <> 0
          THEN 'automatic'
      END
      FROM pg_rewrite WHERE ev_class = c.oid AND is_instead AND ev_type = '${event}'
    )
  END`;

// Bits 1, 2 and 4 of tgtype are ROW, BEFORE and INSERT. Each of tgargs ends with a zero byte.
const TRIGGERS = `
  SELECT lanname AS language, prosrc AS source,
    ARRAY(
      SELECT convert_from(decode(hex[1], 'hex'), getdatabaseencoding())
      FROM regexp_matches(encode(tgargs, 'hex'), '((?:[1-9a-f].|0[1-9a-f])*)00', 'g') m(hex)
    ) AS args
  FROM pg_trigger
  JOIN pg_proc p ON p.oid = tgfoid
  JOIN pg_language l ON l.oid = prolang
  WHERE tgrelid = c.oid AND tgtype & 7 = 7 AND tgenabled IN ('O', 'A')`;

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
    COALESCE(c.relkind IN ('v', 'm'), false) AS "isView",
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
    ) AS "foreignKeys",
    json_build_object('insert', ${handling(4, 3)}, 'update', ${handling(16, 2)}) AS writes,
    ARRAY(SELECT to_json(g.*) FROM (${TRIGGERS}) g) AS triggers,
    ARRAY(
      SELECT inhrelid::int8 FROM pg_inherits WHERE inhparent = c.oid AND c.relkind = 'p'
    ) AS partitions,
    ARRAY(
      SELECT attname FROM pg_partitioned_table
      JOIN pg_attribute ON attrelid = partrelid AND attnum = ANY(partattrs::int2[])
      WHERE partrelid = c.oid
    ) AS "partitionKey",
    (
      SELECT ev_action::text FROM pg_rewrite
      WHERE ev_class = c.oid AND ev_type = '1' AND n.nspname NOT IN ('pg_catalog', 'information_schema')
    ) AS "viewTree"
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
  const { schemas, types } = JSON.parse(json) as {
    schemas: string[];
    types: (Type & { viewTree: string | null })[];
  };
  for (const { viewTree, attributes } of types) {
    if (!viewTree) continue;
    const origins = viewOrigins(viewTree);
    for (const column of attributes) column.origin = origins.get(column.number);
  }
  return {
    schemas,
    types: new Map(types.map((type) => [type.oid, type])),
    relations: new Map(types.filter((type) => type.relation).map((type) => [type.relation, type])),
  };
}

/** The column that a view's or a query's column comes from, if it comes straight from one. */
export function originOf(
  catalog: Catalog,
  { origin }: { origin?: Origin },
): { owner: Type; column: Attribute } | undefined {
  const owner = origin && catalog.relations.get(origin.relation);
  const column = owner?.attributes.find(({ number }) => number === origin!.number);
  return column && { owner: owner!, column };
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
  if (column.notNull || column.isMarkedNotNull) return false;
  return owner.relationKind !== "table" || !hasNotNullDomain(catalog, column);
}

export function hasNotNullDomain(catalog: Catalog, column: Attribute): boolean {
  return lineage(catalog, column.type).some(({ notNull }) => notNull);
}
