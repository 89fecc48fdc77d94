import assert from "node:assert/strict";
import { generate } from "../../../addons/codegen/mod.ts";
import { Interval, Oid } from "../../../mod.ts";
import { newProject, PRELUDE } from "./project.ts";

const STRATEGIES = ["auto", "string", "rich", "plain"];

// A value for each group of types.
const SAMPLES = {
  'bool int2 int4 int8 float4 float8 numeric money oid xid xid8 cid bit varbit "char"': "1",
  "text varchar bpchar name bytea xml tsvector tsquery refcursor citext": "a",
  "json jsonb": '{"a": [1, null]}',
  "date timestamp timestamptz time timetz": "2024-02-29 10:00:00",
  interval: "1 day",
  uuid: "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11",
  "inet cidr": "10.0.0.1",
  "macaddr macaddr8": "08:00:2b:01:02:03",
  "point tid": "(1,2)",
  "line lseg box path polygon": "((1,2),(3,4))",
  circle: "<(1,2),3>",
  "int4range int8range numrange floatrange": "[1,5)",
  "daterange tsrange tstzrange": "[2024-02-29,infinity]",
  "int4multirange int8multirange nummultirange floatmultirange": "{[1,5)}",
  "datemultirange tsmultirange tstzmultirange": "{[2024-02-29,)}",
  "int2vector oidvector": "1 2",
  regclass: "pg_class",
  [Object.keys(Oid).filter((name) => /^reg(?!class)[a-z]+$/.test(name)).join(" ")]: "0",
  pg_lsn: "0/1",
  jsonpath: "$.a",
  hstore: "a=>1, b=>NULL",
  "mood feeling public.int8": "calm",
  "positive small": "1",
  grid: "{{1,NULL}}",
  ride: '(infinity,"{calm,NULL}",)',
};
const COLUMNS = Object.entries(SAMPLES).flatMap(([types, text]) =>
  types.split(" ").flatMap((type) => {
    const name = type.replace(/\W/g, "");
    const value = `'${text}'::text::${type}`;
    const array = `'{"${text.replaceAll('"', '\\"')}"${type === "box" ? ";" : ","}NULL}'`;
    return [
      `"${name}" ${type} NOT NULL DEFAULT ${value}`,
      `"${name}_list" ${type}[] NOT NULL DEFAULT ${array}::text::${type}[]`,
    ];
  })
);
const SCHEMA = `
  CREATE EXTENSION hstore; CREATE EXTENSION citext;
  CREATE TYPE mood AS ENUM ('calm', 'wild');
  CREATE TYPE public.int8 AS ENUM ('calm');
  CREATE DOMAIN feeling AS mood;
  CREATE DOMAIN positive AS int CHECK (VALUE > 0);
  CREATE DOMAIN small AS positive;
  CREATE DOMAIN grid AS int[][];
  CREATE TYPE floatrange AS RANGE (subtype = float8);
  CREATE TYPE ride AS (starts timestamptz, moods mood[], seats int);
  CREATE TABLE samples (${COLUMNS}, never date NOT NULL DEFAULT 'infinity', nothing int,
    square int[][] DEFAULT '{{1},{2}}');
  INSERT INTO samples DEFAULT VALUES;
  CREATE VIEW shapes AS SELECT square, ROW(1, 2)::text AS pair, ARRAY[s] AS whole FROM samples s`;

/** An expression that has the type of a decoded value. */
function expressionOf(value) {
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value !== "object" || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(expressionOf)}]`;
  if (value instanceof Interval) return "new Interval({})";
  if (value instanceof Date || value instanceof Uint8Array) {
    return `new ${value.constructor.name}(0)`;
  }
  if (value[Symbol.toStringTag]) return `${value[Symbol.toStringTag]}.from("${value}")`;
  return `{${Object.entries(value).map(([key, field]) => `"${key}": ${expressionOf(field)}`)}}`;
}

Deno.test("codegen: real rows have the generated types, under each strategy", async () => {
  await using project = await newProject(SCHEMA);
  let program =
    `${PRELUDE} import { Interval, type NestedArray, type Range } from "@howdah/postgres";`;
  for (const decodeStrategy of STRATEGIES) {
    await using db = project.connect({ decodeStrategy });
    project.write(`${decodeStrategy}.ts`, await generate(db, { decodeStrategy }));
    const [sample, shape] = await db.batch(["TABLE samples", "TABLE shapes"]);
    program += `
      import type * as ${decodeStrategy}_ from "./${decodeStrategy}.ts";
      export const ${decodeStrategy}Rows: [${decodeStrategy}_.SamplesRow, ${decodeStrategy}_.ShapesRow] =
        ${expressionOf([sample.rows[0], shape.rows[0]])};`;
  }
  const lines = await project.run(`${program}
    type Auto = auto_.SamplesRow;
    type Rich = rich_.SamplesRow;
    same<[Auto["int8"], Auto["float8"], Auto["date"]], [bigint, string, Date | number]>(true);
    same<[Auto["mood"], Auto["feeling"], Auto["small"]], ["calm" | "wild", auto_.Mood, number]>(true);
    same<Auto["mood_list" | "small_list" | "interval_list" | "ride"], string>(true);
    same<[Auto["int4_list"], Auto["grid"]], [(number | null)[], (number | null)[][]]>(true);
    same<auto_.ShapesRow["square"], NestedArray<number> | null>(true);
    type Plain = plain_.SamplesRow;
    same<Plain["int8" | "float8" | "oid"], number>(true);
    same<[Plain["timestamp" | "timestamptz"], Plain["tid"]], [Date, [number, number]]>(true);
    same<Plain["date" | "interval" | "hstore" | "ride" | "int4multirange"], string>(true);
    same<Plain["interval_list" | "ride_list" | "tsrange_list"], (string | null)[]>(true);
    same<[Plain["mood_list"], Plain["small_list"]], [(plain_.Mood | null)[], (number | null)[]]>(true);
    same<string_.SamplesRow[keyof Auto], string | null>(true);
    same<[Rich["mood_list"], Rich["int8range"]], [(rich_.Mood | null)[], Range<bigint>]>(true);
    same<Rich["ride"]["starts"], Temporal.Instant | number | null>(true);

    // Whatever has a type that the insert type accepts can be sent back.
    type Unsendable<Row, Insert> = {
      [K in keyof Row & keyof Insert as Row[K] extends Insert[K] ? never : K]-?: true;
    };
    const wrapped = {
      json: true, json_list: true, jsonb: true, jsonb_list: true,
    } as const;
    const shapes = {
      point: true, point_list: true, tid: true, tid_list: true, line: true, line_list: true,
      lseg: true, lseg_list: true, box: true, box_list: true, path: true, path_list: true,
      polygon: true, polygon_list: true, circle: true, circle_list: true,
    } as const;
    const objects = { hstore: true, hstore_list: true, ride: true, ride_list: true } as const;
    same<keyof Unsendable<Auto, auto_.SamplesInsert>, keyof typeof wrapped | keyof typeof shapes>(true);
    same<keyof Unsendable<Plain, plain_.SamplesInsert>, keyof typeof wrapped | keyof typeof shapes>(true);
    same<keyof Unsendable<Rich, rich_.SamplesInsert>, keyof typeof wrapped | keyof typeof objects>(true);
    same<keyof Unsendable<string_.SamplesRow, string_.SamplesInsert>, never>(true);
    const unsendable = { auto: { ...wrapped, ...shapes }, rich: { ...wrapped, ...objects }, string: {},
      plain: { ...wrapped, ...shapes } };
    for (const decodeStrategy of ["auto", "string", "rich", "plain"] as const) {
      await using db = new Client({ connectionString: url, controls: { decodeStrategy } });
      const row = await db.queryOne\`TABLE samples LIMIT 1\`;
      const columns = Object.keys(row).filter((name) => !(name in unsendable[decodeStrategy]));
      await db.queryArray\`INSERT INTO samples \${sql.insert(row, columns)}\`;
    }
    await using db = new Client(url);
    const row: rich_.SamplesInsert = {
      jsonb: sql.json([1]), json_list: [{ a: 1 }, sql.json("b")], ride: sql.row([null, ["calm"], 1]),
      hstore_list: [sql.hstore({ a: 1 })], int8: 1, mood_list: ["wild"], date: new Date(),
    };
    await db.queryArray\`INSERT INTO samples \${sql.insert(row)}\`;
    console.log(await db.queryValue\`SELECT count(*)::int FROM samples\`);`);
  assert.deepEqual(lines, ["6"]);
});

Deno.test("codegen: insert types and the Kysely type follow defaults and NULLs", async () => {
  await using project = await newProject(`
    CREATE SCHEMA zoo;
    CREATE DOMAIN required AS text NOT NULL;
    CREATE DOMAIN preset AS text NOT NULL DEFAULT 'x';
    CREATE TABLE zoo.pets (
      id int GENERATED ALWAYS AS IDENTITY, gone int, tag serial, full_name text NOT NULL, note text,
      size int GENERATED ALWAYS AS (length(full_name)) STORED, kind required, home preset);
    ALTER TABLE zoo.pets DROP gone;
    CREATE VIEW names AS SELECT full_name, upper(full_name) AS loud, kind FROM zoo.pets;
    CREATE MATERIALIZED VIEW totals AS SELECT count(*) FROM zoo.pets;
    CREATE TABLE events (n int) PARTITION BY LIST (n);
    CREATE TABLE events_1 PARTITION OF events DEFAULT`);
  const code = await generate(project.db, { camelCase: true });
  assert.doesNotMatch(code, /TotalsInsert|Events1|from ".*kysely/);
  project.write("db.ts", code);
  const lines = await project.run(`${PRELUDE}
    import { type Insertable, Kysely, type Updateable } from "npm:kysely@0.29.10";
    import { HowdahDialect } from "@howdah/postgres/kysely";
    import { Pool } from "@howdah/postgres";
    import type { Database, NamesInsert, NamesRow, ZooPetsInsert } from "./db.ts";
    same<ZooPetsInsert, {
      id?: never; tag?: number; full_name: string; note?: string | null; size?: never;
      kind: string; home?: string;
    }>(true);
    same<NamesRow, { fullName: string | null; loud: string | null; kind: string | null }>(true);
    same<NamesInsert, { full_name?: string | null; loud?: never; kind?: string | null }>(true);
    same<keyof Database, "zoo.pets" | "names" | "totals" | "events">(true);
    same<keyof Updateable<Database["zoo.pets"]>, "tag" | "full_name" | "note" | "kind" | "home">(true);
    // @ts-expect-error: kind is required.
    const _: Insertable<Database["zoo.pets"]> = { full_name: "Tembo" };

    await using pool = new Pool(url);
    const db = new Kysely<Database>({ dialect: new HowdahDialect(pool) });
    const pet = await db.insertInto("zoo.pets").values({ full_name: "Tembo", kind: "elephant" })
      .returning(["id", "size", "home"]).executeTakeFirstOrThrow();
    same<typeof pet, { id: number; size: number | null; home: string }>(true);
    console.log(pet);`);
  assert.deepEqual(lines, ['{ id: 1, size: 5, home: "x" }']);
});
