import assert from "node:assert/strict";
import { Oid, SqlState } from "../mod.ts";
import { fc } from "./support/fast_check.ts";
import { failure, newClient, newGate, newPool, newSchema, warm } from "./support/server.ts";
import { startTripCounter } from "./support/trip_counter.ts";

const controls = { decodeStrategy: "plain" };
const MAX = Number.MAX_SAFE_INTEGER;
const TYPES = `
  CREATE TYPE mood AS ENUM ('calm', 'a,"b"', 'NULL');
  CREATE TYPE pair AS (n int, t text);
  CREATE DOMAIN id AS int8;
  CREATE DOMAIN ids AS int8[]`;

/** Reads a value by every path, with the formats that the server was asked for. */
async function readEveryWay(client, type, text) {
  const literal = `SELECT '${text.replaceAll("'", "''")}'::${type}`;
  const results = [
    await client.queryArray({ text: literal, prepare: false }),
    ...await warm(client, `SELECT $1::text::${type}`, [text]),
  ];
  const fetched = await Array.fromAsync(client.cursor({ text: literal, rowMode: "array" }));
  const [batched] = await client.batch([`${literal} AS value`]);
  return [...results.map(({ rows }) => rows[0][0]), fetched[0][0], batched.rows[0].value];
}

Deno.test("plain: values are the same by every path, fit JSON, and can be sent back", async () => {
  await using schema = await newSchema(TYPES);
  await using client = newClient({ controls, options: { ...schema.options, DateStyle: "German" } });
  const cases = [
    ["int8", `${MAX}`, MAX],
    ["int8", `${-MAX}`, -MAX],
    ["int8[]", "{{-1,4294967296},{NULL,0}}", [[-1, 2 ** 32], [null, 0]]],
    ["float8[]", "{0.30000000000000004,NaN,-Infinity}", [0.1 + 0.2, NaN, -Infinity]],
    ["oid", "4294967295", 2 ** 32 - 1],
    ["numeric", "1.50", "1.50"],
    ...["2024-02-29", "0044-03-15 BC", "5874897-12-31", "infinity", "-infinity"]
      .map((day) => ["date", day, day]),
    ["date[]", '{2024-02-29,"0001-01-01 BC",NULL}', ["2024-02-29", "0001-01-01 BC", null]],
    ["timestamptz", "0044-03-15 10:00Z BC", new Date("-000043-03-15T10:00Z")],
    ["timestamp[]", '{"2024-02-29 10:00"}', [new Date(2024, 1, 29, 10)]],
    ["interval", "1 day", "1 day"],
    ["interval[]", '{"1 day",NULL}', ["1 day", null]],
    ["int8range[]", '{"[1,5)",empty}', ["[1,5)", "empty"]],
    ["int4multirange", "{[1,5)}", "{[1,5)}"],
    ["int4multirange[]", '{"{[1,5)}"}', ["{[1,5)}"]],
    ["bit[]", "{1,0}", ["1", "0"]],
    ["mood", "calm", "calm"],
    ["mood[]", '{"a,\\"b\\"","NULL",NULL}', ['a,"b"', "NULL", null]],
    ["pair", "(1,a)", "(1,a)"],
    ["pair[]", '{"(1,a)"}', ["(1,a)"]],
    ["id[]", "{1,2}", [1, 2]],
    ["ids[]", '{"{1,2}","{3}"}', [[1, 2], [3]]],
  ];
  for (const [type, text, expected] of cases) {
    for (const value of await readEveryWay(client, type, text)) {
      assert.deepEqual(value, expected, `${type} ${text}`);
      const isSame = `SELECT $1::${type}::text = $2::text::${type}::text`;
      assert.ok(await client.queryValue(isSame, [value, text]), `${type} ${text}`);
    }
  }
  const row = await client.queryOne`SELECT count(*), '(1,2)'::tid AS at, ARRAY['(3,4)'::tid] AS all,
    'NaN'::float8 AS nan, '\\xff'::bytea AS bytes, ARRAY[ROW(1, 2)] AS pairs`;
  assert.deepEqual(await Response.json(row).json(), {
    count: 1,
    at: [1, 2],
    all: [[3, 4]],
    nan: null,
    bytes: { 0: 255 },
    pairs: ["(1,2)"],
  });
});

Deno.test("plain: every built-in array is an array", async () => {
  await using client = newClient({ controls });
  const types = await client.queryColumn`SELECT oid::regtype::text FROM pg_type
    WHERE typname LIKE '\\_%' AND typnamespace = 'pg_catalog'::regnamespace AND typtype = 'b'`;
  assert.ok(types.length > 70);
  const { rows } = await client.queryArray(`SELECT ${types.map((type) => `'{NULL}'::${type}`)}`);
  assert.deepEqual(rows[0], types.map(() => [null]));
});

Deno.test("plain: an int8 is exact, or rejects with the remedy", async () => {
  await using client = newClient({ controls });
  const nearLimit = fc.tuple(fc.bigInt(-3n, 3n), fc.constantFrom(1n, -1n))
    .map(([step, sign]) => sign * (2n ** 53n + step));
  const anyInt8 = fc.oneof(nearLimit, fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.maxSafeInteger());
  await fc.assert(fc.asyncProperty(anyInt8, fc.boolean(), async (n, prepare) => {
    for (const text of ["SELECT $1::int8", "SELECT ARRAY[$1::int8]"]) {
      const read = client.queryValue({ text, args: [n], prepare });
      if (n <= MAX && n >= -MAX) assert.deepEqual([await read].flat(), [Number(n)]);
      else await assert.rejects(read, /2\^53.*::text.*int8: String/);
    }
  }));
});

Deno.test("plain: an infinite timestamp rejects, and so does a date in another style", async () => {
  await using client = newClient({ controls });
  for (const type of ["timestamp", "timestamptz"]) {
    for (const text of [`SELECT $1::${type}`, `SELECT ARRAY[$1::${type}]`]) {
      const read = (value) => client.queryValue(text, [value]);
      await assert.rejects(read("infinity"), /cannot be infinite.*isfinite/);
      await warm(client, text, ["2024-02-29"]);
      await assert.rejects(read("-infinity"), /cannot be infinite/);
    }
  }
  for (const style of ["German", "SQL", "Postgres"]) {
    await client.queryArray(`SET DateStyle = ${style}`);
    await assert.rejects(client.queryValue`SELECT current_date`, /DateStyle/);
  }
});

Deno.test("plain: decoders beat it", async () => {
  await using schema = await newSchema(TYPES);
  const decoders = { int8: String, [Oid.timestamp]: String, mood: (text) => text.length };
  await using client = newClient({ controls: { ...controls, decoders }, options: schema.options });
  const { rows } = await client.queryArray`
    SELECT ${2n ** 60n}::int8, '{1}'::id[], 'infinity'::timestamp, '{calm}'::mood[]`;
  assert.deepEqual(rows, [[`${2n ** 60n}`, ["1"], "infinity", [4]]]);
});

Deno.test("plain: built-in types take the round trips that they take under auto", async () => {
  const atOnce = (call) => Promise.all([0, 1, 2, 3].map(call));
  const read = (db, n) => db.queryValue(`SELECT ARRAY[$1::int8 + ${n}]`, [n]);
  const write = (db, n) => db.queryArray(`INSERT INTO t VALUES ($1 + ${n})`, [n]);
  await using schema = await newSchema("CREATE TABLE t (n int)");
  const tripsUnder = async (decodeStrategy, open) => {
    await using link = startTripCounter();
    await using db = open({
      port: link.port,
      options: schema.options,
      controls: { decodeStrategy },
    });
    await warm(db, "SELECT 1");
    const trips = [];
    for (
      const work of [
        () => db.queryValue`SELECT ARRAY['1 day'::interval]`,
        () => atOnce((n) => read(db, open === newClient ? n : 0)),
        () => db.transaction((tx) => atOnce((n) => n % 2 ? write(tx, n) : read(tx, n + 10))),
        () => db.batch(["SELECT 2", "SELECT 3"]),
        () => atOnce(() => db.batch(["SELECT 2", "SELECT 3"])),
        () => Array.fromAsync(db.cursor("SELECT 4")),
      ]
    ) trips.push(await link.count(work));
    return trips;
  };
  for (const open of [newClient, (options) => newPool({ size: 1 }, options)]) {
    const [plain, auto] = await Promise.all(["plain", "auto"].map((s) => tripsUnder(s, open)));
    assert.deepEqual(plain, auto);
  }
});

Deno.test("plain: a type is looked up behind other calls, but not behind one that waits", async () => {
  await using schema = await newSchema(TYPES);
  const open = () => newClient({ controls, options: schema.options });
  const moods = (db) => db.queryValue`SELECT '{calm}'::mood[]`;
  const mixed = (db) => Promise.all([moods(db), db.queryValue`SELECT 1`, moods(db)]);
  for (const run of [mixed, (db) => db.transaction(mixed)]) {
    await using client = open();
    await warm(client, "SELECT 1");
    assert.deepEqual(await run(client), [["calm"], 1, ["calm"]]);
  }

  await using doomed = open();
  const failing = doomed.transaction((tx) => Promise.all([moods(tx), tx.queryValue`SELECT 1 / 0`]));
  assert.equal((await failure(failing)).code, SqlState.divisionByZero);
  assert.deepEqual(await moods(doomed), ["calm"]);

  await using client = open();
  await using gate = await newGate();
  await warm(client, "SELECT 1");
  const calls = [
    moods(client),
    client.queryValue`SELECT 1`,
    client.queryArray(`SELECT ${gate.wait}`),
  ];
  assert.deepEqual(await calls[0], ["calm"]);
  await gate.open();
  await Promise.all(calls);
});
