import assert from "node:assert/strict";
import { Interval, Range, sql } from "../mod.ts";
import { anyText, fc } from "./support/fast_check.ts";
import { runProgram } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import { admin, failure, newClient, newPool, plain, temporary, warm } from "./support/server.ts";

const controls = { decodeStrategy: "rich" };
const withTemporal = (name, fn) => Deno.test(name, { ignore: !globalThis.Temporal }, fn);

async function userTypes() {
  const schema = await temporary("SCHEMA");
  await admin(`SET search_path = ${schema}, public;
    CREATE TYPE mood AS ENUM ('ok', 'so "so"', 'NULL');
    CREATE DOMAIN positive AS int8 CHECK (VALUE > 0);
    CREATE DOMAIN pair AS int[];
    CREATE TYPE words AS RANGE (subtype = text);
    CREATE TYPE inside AS (label text, "2" int, "1" bool);
    CREATE TYPE outside AS (one inside, many inside[], tags hstore, doc jsonb, moods mood[], span words, "__proto__" bytea);
    CREATE TYPE "date" AS ENUM ('mine')`);
  schema.options = { controls, options: { search_path: `${schema},public` } };
  return schema;
}

async function assertDecodes(client, expression, expected) {
  for (const { rows } of await warm(client, `SELECT ${expression}`)) {
    assert.deepEqual(rows[0][0], expected, expression);
  }
}

withTemporal("rich: dates and times are Temporal values, to the microsecond", async () => {
  await using client = newClient({ controls, options: { TimeZone: "Europe/Amsterdam" } });
  const table = [
    ["'0044-03-15 BC'::date", Temporal.PlainDate, "-000043-03-15"],
    ["'23:59:59.000001'::time", Temporal.PlainTime, "23:59:59.000001"],
    ["'12345-01-02 03:04:05.67'::timestamp", Temporal.PlainDateTime, "+012345-01-02T03:04:05.67"],
    [
      "'1900-01-01 00:00:00.999999+00'::timestamptz",
      Temporal.Instant,
      "1900-01-01T00:00:00.999999Z",
    ],
  ];
  for (const [expression, type, text] of table) {
    for (const { rows: [[value]] } of await warm(client, `SELECT ${expression}`)) {
      assert.deepEqual([value.constructor, String(value)], [type, text]);
    }
  }
  await assertDecodes(client, "'-infinity'::date", -Infinity);
  await assert.rejects(client.queryArray("SELECT '24:00'::time"), /24:00:00/);
  const zoned = Temporal.ZonedDateTime.from("2024-06-01T12:00[Asia/Kolkata][u-ca=hebrew]");
  assert.equal(await client.queryValue`SELECT ${zoned}::timestamptz = '2024-06-01 06:30+00'`, true);
  assert.equal(
    await client.queryValue`SELECT ${Temporal.Duration.from("-P1M2DT3.5S")}::interval::text`,
    "-1 mons -2 days -00:00:03.5",
  );
});

Deno.test("rich: without Temporal, the error says so", async () => {
  const { stdout } = await runProgram(`
    delete globalThis.Temporal;
    const client = new howdah.Client(${JSON.stringify({ ...plain, controls })});
    console.log(await client.queryValue("SELECT 0.5::float8"), await client.queryValue("SELECT now()").catch((e) => e.message));`);
  assert.match(stdout, /^0.5 .*needs Temporal/);
});

Deno.test("rich: numbers, ranges and the user's own types", async () => {
  await using schema = await userTypes();
  await using client = newClient(schema.options);
  const table = [
    ["0.1::float8", 0.1],
    ["4294967295::oid", 4294967295],
    ["'<(1,2),3>'::circle", { point: { x: 1, y: 2 }, radius: 3 }],
    [
      "'1 year -2 days 00:00:00.000003'::interval",
      new Interval({ months: 12, days: -2, microseconds: 3 }),
    ],
    ["'[1,5]'::int8range", new Range(1n, 6n)],
    ["'(,1.50]'::numrange", new Range(null, "1.50", "(]")],
    ["'empty'::int4range", new Range(null, null, "empty")],
    ["'{[1,2),[4,)}'::int4multirange", [new Range(1, 2), new Range(4, null)]],
    [`words('', 'a"b')`, new Range("", 'a"b')],
    [`'a=>NULL, "__proto__"=>"NULL"'::hstore`, { a: null, ["__proto__"]: "NULL" }],
    [`ARRAY['so "so"', 'NULL', NULL]::mood[]`, ['so "so"', "NULL", null]],
    ["ARRAY[1]::positive[]", [1n]],
    ["ARRAY['<a/>'::text::citext]", ["<a/>"]],
    ["ARRAY[B'01']", ["01"]],
    ["ROW('', NULL, true)::inside", { label: "", 2: null, 1: true }],
    [`'mine'::${schema}.date`, "mine"],
    ["ROW(1, 2)", "(1,2)"],
  ];
  for (const [expression, expected] of table) await assertDecodes(client, expression, expected);
});

const int = (max) => fc.integer({ min: -max, max });
const float = fc.double({ noNaN: true, min: -1e150, max: 1e150 }).map((n) =>
  Object.is(n, -0) ? 0 : n
);
const floats = (count, write) =>
  fc.array(int(1e6).map((n) => n / 7), { minLength: count, maxLength: count }).map(write);
const moment = fc.tuple(
  fc.integer({ min: -2_000_000, max: 30_000_000 }),
  fc.nat(86_399),
  fc.nat(999_999),
)
  .map(([days, seconds, micros]) =>
    sql`(date '2000-01-01' + ${days}::int + make_interval(secs => ${seconds}) + ${`${micros} us`}::interval)`
  );
const inside = fc.tuple(fc.option(anyText), fc.option(int(9)), fc.boolean()).map((row) =>
  sql`ROW(${row[0]}::text, ${row[1]}::int, ${row[2]}::bool)::inside`
);
const hstore = fc.dictionary(anyText, fc.option(anyText), { maxKeys: 3 }).map((pairs) =>
  sql`hstore(${Object.keys(pairs)}::text[], ${Object.values(pairs)}::text[])`
);
const bounds = fc.constantFrom("[)", "[]", "()", "(]");
const rangeOf = (type, bound) =>
  fc.tuple(fc.option(bound), bounds, fc.boolean()).map(([value, kind, isOpen]) =>
    sql`${sql.unsafe(type)}(${value}, ${isOpen ? null : value}, ${kind})`
  );

/** For each type, something that the server turns into a value of it, unaided by our encoders. */
const SOURCES = {
  float8: fc.oneof(float, fc.constantFrom("NaN", "-Infinity")),
  oid: fc.nat(2 ** 32 - 1),
  date: fc.oneof(moment, fc.constant("infinity")),
  time: moment,
  timestamp: moment,
  timestamptz: fc.oneof(moment, fc.constant("-infinity")),
  interval: fc.tuple(
    fc.oneof(int(30), int(2e8)),
    fc.oneof(int(1), int(2e9)),
    fc.oneof(int(1), int(2e9)),
    int(2e6),
  )
    .map(([months, days, hours, micros]) =>
      `${months} mons +0 years ${days} days ${hours} hours ${micros} us`.replace(/ (?=\d)/g, " +")
        .replace(/^(?=\d)/, "+")
    ),
  point: fc.tuple(float, float).map((xy) => `(${xy})`),
  line: floats(2, (bc) => `{1,${bc}}`),
  lseg: floats(4, String),
  box: floats(4, String),
  circle: floats(2, (xy) => `<(${xy}),2.5>`),
  path: fc.oneof(floats(4, (all) => `[${all}]`), floats(6, String)),
  polygon: floats(6, String),
  tid: fc.nat(999).map((n) => `(${n},1)`),
  int4range: rangeOf("int4range", int(99)),
  tstzrange: rangeOf("tstzrange", moment),
  words: rangeOf("words", anyText),
  int8multirange: fc.array(fc.nat(30), { maxLength: 3 }).map((starts) =>
    `{${starts.map((n) => `[${n},${n + 2})`)}}`
  ),
  mood: fc.constantFrom("ok", 'so "so"', "NULL"),
  positive: fc.integer({ min: 1 }),
  pair: fc.array(int(9), { maxLength: 2 }),
  hstore,
  inside,
  outside: fc.tuple(inside, hstore, anyText, rangeOf("words", anyText)).map((
    [row, tags, text, span],
  ) =>
    sql`ROW(${row}, ARRAY[${row}, NULL], ${tags}, jsonb_build_array(${text}::text), '{ok,NULL}', ${span}, '\\x005c')`
  ),
};
const WRAPPERS = { hstore: sql.hstore, inside: sql.row, outside: sql.row };

for (const IntervalStyle of ["postgres", "postgres_verbose", "sql_standard", "iso_8601"]) {
  withTemporal(
    `rich: each value goes back unchanged, under any strategy (IntervalStyle ${IntervalStyle})`,
    async () => {
      await using schema = await userTypes();
      const options = { ...schema.options.options, IntervalStyle, TimeZone: "America/St_Johns" };
      await using rich = newClient({ controls, options });
      await using auto = newClient({ options });
      for (const [name, source] of Object.entries(SOURCES)) {
        const type = sql.unsafe(name);
        const wrap = WRAPPERS[name] ?? ((value) => value);
        await fc.assert(
          fc.asyncProperty(source, async (origin) => {
            const { rows: [[value, array, ...texts]] } = await rich.queryArray`
          SELECT v, ARRAY[v, NULL]::${type}[], v::text, ARRAY[v, NULL]::${type}[]::text FROM (SELECT ${origin}::${type} AS v) s`;
            const list = name in WRAPPERS ? [wrap(array[0]), null] : array;
            assert.deepEqual(
              (await auto.queryArray`SELECT ${
                wrap(value)
              }::${type}::text, ${list}::${type}[]::text`).rows[0],
              texts,
              name,
            );
          }),
          { numRuns: name === "interval" ? 200 : 12 },
        );
      }
    },
  );
}

Deno.test("rich: a type is looked up once for a whole pool", async () => {
  await using schema = await userTypes();
  await using proxy = startProxy();
  await using pool = newPool({ size: 2 }, { ...schema.options, port: proxy.port });
  using first = await pool.connect();
  using second = await pool.connect();
  for (const client of [first, second]) {
    await warm(client, "SELECT ARRAY['ok'::mood], ROW('a', 1, true)::inside");
  }
  assert.equal(proxy.sent().match(/WITH RECURSIVE/g).length, 1);
});

Deno.test("rich: types made in an open transaction decode, with later statements unawaited", async () => {
  await using client = newClient({ controls });
  await warm(client, "SELECT 1");
  await client.transaction(async (tx) => {
    const [, made, failed] = await Promise.all([
      tx.queryArray("CREATE TYPE pg_temp.late AS (a int)"),
      tx.queryValue("SELECT ARRAY[ROW(1)::pg_temp.late]"),
      failure(tx.queryArray("SELECT 1 / 0")),
    ]);
    assert.deepEqual([made, failed.code], [[{ a: 1 }], "22012"]);
  }, { rollback: true });
});

Deno.test("rich: an altered composite is looked up again, in cursors and batches too", async () => {
  await using schema = await userTypes();
  await using client = newClient(schema.options);
  const text =
    'SELECT jsonb_populate_record(NULL::inside, \'{"label": "a"}\') AS v FROM generate_series(1, 3)';
  await warm(client, text);
  await admin(
    `ALTER TYPE ${schema}.inside ALTER ATTRIBUTE "1" TYPE text, ALTER ATTRIBUTE "2" TYPE text`,
  );
  assert.deepEqual(await client.queryValue("SELECT ROW('a', 'b', 'c')::inside"), {
    label: "a",
    2: "b",
    1: "c",
  });
  await admin(`ALTER TYPE ${schema}.inside DROP ATTRIBUTE "1", DROP ATTRIBUTE "2"`);
  assert.deepEqual((await client.queryColumn(text))[0], { label: "a" });
  await client.queryArray("ALTER TYPE inside RENAME ATTRIBUTE label TO title");
  const renamed = [1, 2, 3].map(() => ({ v: { title: null } }));
  assert.deepEqual(await Array.fromAsync(client.cursor({ text, batchSize: 2 })), renamed);
  assert.deepEqual(
    (await client.batch([text, "SELECT ARRAY['ok'::mood] AS m"])).map(({ rows }) => rows),
    [renamed, [{ m: ["ok"] }]],
  );
});

Deno.test("decoders: take the name of a user's or an extension's type", async () => {
  await using schema = await userTypes();
  const decoders = {
    citext: (text) => text.toUpperCase(),
    [`${schema}.mood`]: (text) => text.length,
  };
  await using client = newClient({ ...schema.options, controls: { decoders } });
  await assertDecodes(client, "'a'::citext", "A");
  await assertDecodes(client, "ARRAY['ok'::mood, NULL]", [2, null]);
  await assertDecodes(client, "ARRAY[1]::positive[]", "{1}");
});
