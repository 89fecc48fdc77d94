// Runs the same queries through asPgPool and through node-postgres, and compares.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import pg from "npm:pg@8.23.1";
import { asPgPool } from "../../addons/pg/mod.ts";
import { defaultParser } from "../../addons/pg/parsers.ts";
import { Oid } from "../../mod.ts";
import { anyText, fc } from "../support/fast_check.ts";
import { failure, login, newPool, newTable, port, withEnvironment } from "../support/server.ts";

/** pg's results, fields and intervals are of its own classes, so only their contents count. */
function contents(value) {
  if (Array.isArray(value)) return value.map(contents);
  if (value instanceof Date || value instanceof Uint8Array || Object(value) !== value) return value;
  const entries = Object.entries(value).map(([key, item]) => [key, contents(item)]);
  return Object.fromEntries(value.toISO ? [...entries, ["iso", value.toISO()]] : entries);
}

function newPair() {
  const ours = asPgPool(newPool({ size: 1 }));
  const real = new pg.Pool({ ...login, host: "127.0.0.1", port, ssl: false, max: 1 });
  // pg's end() resolves before its sockets have closed.
  const closings = [];
  real.on("connect", (client) => closings.push(new Promise((done) => client.once("end", done))));
  const run = async (pool, call) => {
    const { command, rowCount, oid, fields, rows } = await pool.query(...call);
    return contents({ command, rowCount, oid, fields, rows });
  };
  return {
    ours,
    real,
    same: async (...call) => assert.deepEqual(await run(ours, call), await run(real, call)),
    [Symbol.asyncDispose]: () => Promise.all([ours.end(), real.end(), ...closings]),
  };
}

const MOMENTS = [
  "2024-02-29 23:59:59.999999",
  "2024-07-01 00:00:00.5",
  "1969-12-31 23:59:59.0019",
  "1850-01-01 12:00:00",
  "0099-03-01 01:02:03",
  "0044-03-15 12:00:00 BC",
  "12345-01-01 00:00:00",
  "infinity",
  "-infinity",
];

const SAMPLES = {
  bool: ["t", "f"],
  int2: ["-32768"],
  int4: ["2147483647"],
  int8: ["-9223372036854775808"],
  oid: ["4294967295"],
  float4: ["3.14", "NaN"],
  float8: ["1e-300", "-Infinity", "-0"],
  numeric: ["12345678901234567890.10", "NaN"],
  money: ["1234.5"],
  bytea: ["\\x00ff5c22", ""],
  json: ['{"a": [1, "\\""]}', "null"],
  jsonb: ['"x"', "[1.5]"],
  date: MOMENTS,
  timestamp: MOMENTS,
  timestamptz: MOMENTS,
  time: ["24:00"],
  timetz: ["01:02:03+05:30"],
  interval: ["0", "1 year 2 mons 3 days 04:05:06.789012", "-1 mon +2 days -0.5 s", "-100 h 1 us"],
  point: ["(1.5,-2e30)"],
  circle: ["<(1,2),3.5>"],
  box: ["(1,1),(0,0)"],
  text: ["", "NULL", 'a,"b"\\{}\n'],
  varchar: ["é😀"],
  bpchar: ["a "],
  name: ["n"],
  uuid: ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
  inet: ["::1"],
  cidr: ["10.0.0.0/8"],
  macaddr: ["08:00:2b:01:02:03"],
  regproc: ["now"],
  numrange: ["[1.5,2)"],
  int4range: ["[1,3)"],
  tid: ["(0,1)"],
  xid: ["7"],
  varbit: ["101"],
};

const withArrays = (type) =>
  `SELECT v, ARRAY[v, NULL] AS list, ARRAY[[v], [v]] AS grid, '{}'::${type}[] AS empty,
    array_fill(v, '{1}', '{0}') AS shifted, NULL::${type} AS nothing FROM CAST($1 AS ${type}) v`;

Deno.test("pg parity: values of each type, and their arrays", async () => {
  await using pair = newPair();
  for (const [type, texts] of Object.entries(SAMPLES)) {
    for (const text of texts) await pair.same(withArrays(type), [text]);
  }
  await pair.same("SET bytea_output = escape");
  await pair.same(withArrays("bytea"), ["\\x00ff5c2241"]);
});

Deno.test("pg parity: the same built-in types are parsed at all", () => {
  const isParsed = (parserOf) => (oid) => parserOf(oid) !== parserOf(Oid.text);
  const oids = Object.values(Oid).filter((oid) => oid !== Oid.int8);
  assert.deepEqual(
    oids.filter(isParsed(defaultParser)),
    oids.filter(isParsed(pg.types.getTypeParser)),
  );
});

Deno.test("pg parity: dates, with the program and the session in other zones", async () => {
  using _zone = withEnvironment({ TZ: "America/St_Johns" });
  assert.equal(new Date(0).getTimezoneOffset(), 210);
  await using pair = newPair();
  await pair.same("SET TIME ZONE 'Asia/Kolkata'");
  for (const type of ["date", "timestamp", "timestamptz"]) {
    for (const text of MOMENTS) await pair.same(withArrays(type), [text]);
    await pair.same(`SELECT $1::${type}::text`, [new Date("2024-03-01T01:02:03.004Z")]);
  }
  await fc.assert(fc.asyncProperty(
    fc.date({ min: new Date("-000500-01-01"), max: new Date("2500-01-01"), noInvalidDate: true }),
    async (date) => {
      const { rows } = await pair.ours.query("SELECT $1::timestamptz AS date", [date]);
      assert.deepEqual(rows, [{ date }]);
    },
  ));
});

Deno.test("pg parity: arguments", async () => {
  await using pair = newPair();
  const bytes = new Uint8Array([0, 65, 66, 255]);
  const values = [
    ...[null, undefined, true, -0, 1e21, NaN, 2n ** 70n, "it's", new Date(1e12)],
    ...[{ a: [1] }, { toJSON: () => "j" }, [], [[1, null], [undefined, 2]], [{ a: '"' }, "\\"]],
    ...[[new Date(0)], Buffer.from("text"), bytes.subarray(1, 3)],
    { toPostgres: (prepare) => `(${prepare([1])})` },
    [{ toPostgres: () => ({ toPostgres: () => 5 }) }],
  ];
  for (const value of values) await pair.same("SELECT $1::text", [value]);
  const view = new DataView(bytes.buffer, 2);
  await pair.same("SELECT $1::bytea AS one, $2::bytea[] AS many", [view, [bytes, null, view]]);
  await fc.assert(fc.asyncProperty(
    fc.array(fc.option(anyText)),
    (texts) => pair.same("SELECT $1::text[]", [texts]),
  ));
});

Deno.test("pg parity: an interval that was read can be sent back", async () => {
  await using pair = newPair();
  for (const text of SAMPLES.interval) {
    const [{ span }] = (await pair.ours.query("SELECT $1::interval AS span", [text])).rows;
    const isSame = "SELECT $1::interval::text = $2::interval::text AS same";
    assert.deepEqual((await pair.real.query(isSame, [span, text])).rows, [{ same: true }]);
  }
});

Deno.test("pg parity: commands, counts, fields and the forms of a call", async () => {
  await using table = await newTable("n int, label varchar(5)");
  await using pair = newPair();
  const types = { getTypeParser: (oid, format) => (text) => `${oid} ${format} ${text}` };
  const calls = [
    [`INSERT INTO ${table} VALUES (1, 'a'), (2, NULL)`],
    [`INSERT INTO ${table} VALUES ($1) RETURNING *`, [3]],
    [`UPDATE ${table} SET n = n`],
    [`DELETE FROM ${table} WHERE false RETURNING n`],
    [{ text: `SELECT * FROM ${table} WHERE n = $1`, values: [1] }],
    [{ text: "SELECT $1::int", values: [1] }, [2]],
    [{ text: "SELECT 1 AS a, 2 AS a, NULL", rowMode: "array" }],
    [{ text: "SELECT 1 AS a, true AS b, NULL AS c", types }],
    ...Array(4).fill([{ name: "q", text: "SELECT $1::int8, now() > 'epoch'", values: [1] }]),
    ["SELECT 1 AS a, 2 AS a, '{}'::json AS __proto__", null],
    ["SELECT"],
    [""],
    ["CREATE TEMP TABLE scratch ()"],
    ["CREATE PROCEDURE pg_temp.p(INOUT n int) LANGUAGE sql AS 'SELECT 1'"],
    ["CALL pg_temp.p(0)"],
    ["SHOW server_version"],
    ["EXPLAIN SELECT 1"],
  ];
  for (const call of calls) await pair.same(...call);
});

Deno.test("pg parity: the properties of errors", async () => {
  await using table = await newTable("n int NOT NULL UNIQUE");
  await using pair = newPair();
  const texts = [
    `INSERT INTO ${table} VALUES (1), (1)`,
    `INSERT INTO ${table} VALUES (NULL)`,
    "SELECT nothing(1)",
    "DO $$ BEGIN EXECUTE 'SELECT missing'; END $$",
    "DO $$ BEGIN RAISE 'no' USING DATATYPE = 'd', HINT = 'h'; END $$",
  ];
  for (const text of texts) {
    const ours = await failure(pair.ours.query(text));
    const real = await failure(pair.real.query(text));
    const keys = ["message", ...Object.keys(real)].filter((k) => k !== "name" && k !== "length");
    assert.ok(keys.includes("constraint"));
    for (const key of keys) assert.equal(ours[key], real[key], key);
  }
});
