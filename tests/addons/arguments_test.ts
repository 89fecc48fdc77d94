import assert from "node:assert/strict";
import { CompiledQuery, Kysely } from "npm:kysely@0.29.10";
import { cacheQueries, MemoryStorage } from "../../addons/cache/mod.ts";
import { generate } from "../../addons/codegen/mod.ts";
import { HowdahDialect } from "../../addons/kysely/mod.ts";
import { listLoader, rowLoader } from "../../addons/loader/mod.ts";
import { paginate } from "../../addons/paginate/mod.ts";
import { asPgPool } from "../../addons/pg/mod.ts";
import { Interval, Range, sql } from "../../mod.ts";
import { root, runProgram } from "../support/program.ts";
import { captureLog, newPool, plain } from "../support/server.ts";

const TTL = "-- @cache-ttl 60\n";
const orderBy = [["value", "asc"]];
const cachedPool = (controls) =>
  newPool({ size: 1 }, { controls: { ...controls, interceptors: [cacheQueries()] } });

/** Each add-on's way to send one argument, and get it back as text. */
function echoes(pool) {
  const kysely = new Kysely({ dialect: new HowdahDialect(pool) });
  const first = async (result) => (await result).rows[0].value;
  return {
    cache: (value, type) => pool.queryValue(`${TTL}SELECT $1::${type}::text`, [value]),
    pg: (value, type) => first(asPgPool(pool).query(`SELECT $1::${type}::text AS value`, [value])),
    kysely: (value, type) =>
      first(kysely.executeQuery(CompiledQuery.raw(`SELECT $1::${type}::text AS value`, [value]))),
    paginate: (value, type) =>
      first(
        paginate(pool, sql`SELECT ${value}::${sql.unsafe(type)}::text AS value`, {
          orderBy,
          first: 1,
        }),
      ),
  };
}

const bytes = (...values) => Uint8Array.from(values).buffer;
const shared = new SharedArrayBuffer(1);
new Uint8Array(shared)[0] = 3;

const MEANT = {
  bytea: [[bytes(1), "\\x01"], [bytes(2), "\\x02"], [shared, "\\x03"], [
    new DataView(bytes(9, 4), 1),
    "\\x04",
  ]],
  text: [
    [new URL("https://a.example/"), "https://a.example/"],
    [new URL("https://b.example/"), "https://b.example/"],
    [Object("a"), "a"],
    [Object(1), "1"],
    [Object(2n), "2"],
    [Object(false), "false"],
    [{ a: 1 }, '{"a":1}'],
    [{ a: 2 }, '{"a":2}'],
    [new Temporal.PlainDate(2024, 2, 29), "2024-02-29"],
  ],
  interval: [[new Interval({ days: 1 }), "1 day"], [Temporal.Duration.from("P2D"), "2 days"]],
  int4range: [[new Range(1, 2), "[1,2)"], [new Range(1, 3), "[1,3)"]],
};

const LOSSY = [
  ...[new Set([1]), new Map([[1, 2]]), new WeakMap(), Promise.resolve(1), () => 1, Symbol("a")],
  ...[new Error("a"), /a/, new Blob(["a"]), [1].values(), new Date(NaN), { ids: new Set([1]) }],
];

Deno.test("add-ons: an argument means what it means to the driver", async () => {
  await using pool = cachedPool();
  for (const [name, echo] of Object.entries(echoes(pool))) {
    for (const [type, cases] of Object.entries(MEANT)) {
      for (const [value, text] of cases) assert.equal(await echo(value, type), text, name);
    }
    // This would answer for the others, if they were keyed by their JSON.
    assert.equal(await echo({}, "text"), "{}");
    for (const value of [...LOSSY, ...LOSSY.map((value) => [value])]) {
      await assert.rejects(echo(value, "text"), /Cannot encode/, `${name} ${Deno.inspect(value)}`);
    }
  }
});

Deno.test("add-ons: strictArguments holds in each, also after a cached NULL", async () => {
  await using pool = cachedPool({ strictArguments: true });
  for (const [name, echo] of Object.entries(echoes(pool))) {
    assert.deepEqual([await echo(null, "text"), await echo([null], "text")], [null, "{NULL}"]);
    for (const value of [undefined, [undefined]]) {
      await assert.rejects(echo(value, "text"), /undefined/, name);
    }
  }
});

Deno.test("add-ons: each kind of loader key finds its own row, or rejects alone", async () => {
  await using pool = newPool({ size: 1 }, { controls: { decodeStrategy: "plain" } });
  for (const [type, cases] of Object.entries(MEANT)) {
    const texts = cases.map(([, text]) => text);
    const from = sql`SELECT t::${sql.unsafe(type)} AS id, t FROM unnest(${texts}::text[]) t`;
    const { load } = rowLoader(pool, { from, key: "id" });
    const refusals = [...LOSSY, new Float32Array(1), Object(2 ** 60)]
      .map((key) => assert.rejects(load(key), /^\w+Error: Cannot load the key: /));
    const rows = await Promise.all(cases.map(([key]) => load(key)));
    assert.deepEqual(rows.map(({ t }) => t), texts);
    await Promise.all(refusals);
  }
  const from = sql`SELECT jsonb_build_object('n', n) AS id, n::int8 FROM generate_series(1, 2) n`;
  const { load } = rowLoader(pool, { from, key: "id" });
  const key = { n: 1 };
  const rows = await Promise.all([load(key), load(Object.assign(key, { n: 2 }))]);
  assert.deepEqual(rows.map(({ n }) => n), [1, 2]);
});

Deno.test("add-ons: a cached query types each use of a repeated name by itself", async () => {
  await using pool = cachedPool();
  const text = `${TTL}SELECT date '2024-06-01' = $at AND timestamp '2024-06-01 12:00' = $at`;
  for (const at of ["2024-06-01 12:00", new Date(2024, 5, 1, 12)]) {
    assert.equal(await pool.queryValue(text, { at }), true);
    assert.equal(await pool.queryValue(text.replaceAll("$at", "$1"), [at]), false);
  }
});

Deno.test("add-ons: in New York, a date that was read stays the same day", async () => {
  const source = `
    import { cacheQueries } from "${root}/addons/cache/mod.ts";
    import { rowLoader } from "${root}/addons/loader/mod.ts";
    import { paginate } from "${root}/addons/paginate/mod.ts";
    import { asPgPool } from "${root}/addons/pg/mod.ts";
    const storage = new Map();
    const controls = { camelCase: true, interceptors: [cacheQueries({ storage })] };
    await using db = new howdah.Pool({ ...${JSON.stringify(plain)}, controls });
    const text = \`${TTL}SELECT d AS the_day, ARRAY[d], '2024-02-29 0:0Z'::timestamptz AS at
      FROM CAST('2024-02-29' AS date) d\`;
    const sendBack = async () => {
      const rows = [Object.values(await db.queryOne(text)), (await db.queryArray(text)).rows[0]];
      for (const row of rows) {
        console.log(await db.queryValue("SELECT concat_ws(' ', $1::date, $2::date[], $3::date)", row));
      }
    };
    await sendBack();
    await sendBack();
    for (const [key, entry] of storage) {
      storage.set(key, entry.replaceAll(',"day"]', "]").replace(/"context":"\\w+",/, ""));
    }
    await sendBack();

    const { theDay } = await db.queryOne(text);
    const from = howdah.sql\`SELECT n, '2024-02-27'::date + n AS day FROM generate_series(1, 3) n\`;
    const keys = [theDay, structuredClone(theDay), "2024-02-28T19:00:00.000-05:00", "2024-03-01"];
    const rows = await rowLoader(db, { from, key: "day" }).loadMany(keys);
    const options = { orderBy: [["day", "asc"]], first: 1 };
    const { pageInfo } = await paginate(db, from, options);
    const page = await paginate(db, from, { ...options, after: pageInfo.endCursor });
    const viaPg = await asPgPool(db).query("SELECT $1::date::text AS day", [theDay]);
    console.log(rows.map(({ n }) => n).join(), page.rows[0].n, viaPg.rows[0].day);`;
  const { stdout } = await runProgram(source, { env: { TZ: "America/New_York" } });
  assert.deepEqual(stdout.trimEnd().split("\n"), [
    ...Array(6).fill("2024-02-29 {2024-02-29} 2024-02-28"),
    "2,2,1,3 2 2024-02-29",
  ]);
});

Deno.test("add-ons: an unknown option warns once, and a library's extra keys never", async () => {
  await using pool = cachedPool();
  using log = captureLog();
  const from = sql`SELECT 1 AS value`;
  const { signal } = new AbortController();
  await asPgPool(pool).query({ text: "SELECT 1", name: "a", rowMode: "array", binary: false });
  await listLoader(pool, { from, key: "value", orderBy, maxBatchSize: 1 }).load(1);
  await paginate(pool, from, { orderBy, first: 1, after: null, signal, timeout: 0 });
  for (const echo of Object.values(echoes(pool))) await echo(1, "int");
  assert.deepEqual(log.lines, []);

  const mistakes = {
    keyPrefix: () => cacheQueries({ prefix: "a" }),
    maxEntries: () => new MemoryStorage({ max_entries: 1 }),
    maxBatchSize: () => rowLoader(pool, { from, key: "value", batchSize: 1 }),
    after: () => paginate(pool, from, { orderBy, first: 1, afer: "a" }),
    types: () => asPgPool(pool, { type: {} }),
    schemas: () => generate(pool, { schema: "a", schemas: [] }),
  };
  for (const [meant, call] of Object.entries(mistakes)) {
    await call();
    await call();
    assert.match(log.lines.pop(), new RegExp(`did you mean "${meant}"`));
    assert.deepEqual(log.lines, []);
  }
});

Deno.test("add-ons: a value of the wrong kind is refused with the remedy", async () => {
  await using pool = newPool();
  const page = (options) => paginate(pool, sql`SELECT 1 AS value`, { orderBy, ...options });
  await assert.rejects(page({ first: "10" }), /convert the string with Number/);
  await assert.rejects(page({ first: 1, after: new Date() }), /InvalidCursorError.*pageInfo/);
  await assert.rejects(generate(pool, { schemas: "public" }), /an array, as in \["public"\]/);
  assert.throws(() => rowLoader({ from: "t", key: "id" }), /give a client or pool/);
  const { loadMany } = rowLoader(pool, { from: "t", key: "id" });
  await assert.rejects(loadMany(new Set([1])), /\[\.\.\.keys\]/);
});
