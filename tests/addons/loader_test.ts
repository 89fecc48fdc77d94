import assert from "node:assert/strict";
import { listLoader, rowLoader } from "../../addons/loader/mod.ts";
import { DataIntegrityError, sql, SqlState } from "../../mod.ts";
import { root, runProgram } from "../support/program.ts";
import { testEachQueryable } from "../support/queryables.ts";
import { failure, newClient, plain, temporary } from "../support/server.ts";

const squares =
  sql`SELECT n::int8 AS id, n * n AS the_square FROM generate_series(1, ${50}::int) n`;
const bySquare = { from: squares, key: "id" };

/** A client, and the statements that it has run. */
function watchedClient(controls = {}) {
  const queries = [];
  const watch = (query, next) => (queries.push(query), next(query));
  const client = newClient({ controls: { ...controls, interceptors: [watch] } });
  return Object.assign(client, { queries });
}

const outcomes = async (promises) =>
  (await Promise.allSettled(promises)).map(({ value, reason }) =>
    reason ? reason.code ?? reason.name : value?.the_square ?? null
  );

testEachQueryable("loader: gives rows in the callers' order", async (db) => {
  assert.deepEqual(await rowLoader(db, bySquare).loadMany([3, 99, 1, null]), [
    { id: 3n, the_square: 9 },
    null,
    { id: 1n, the_square: 1 },
    null,
  ]);
});

Deno.test("loader: one tick is one ANY query, and the next tick reads afresh", async () => {
  await using client = watchedClient();
  const { load, loadMany } = rowLoader(client, bySquare);
  const late = async () => {
    for (let i = 0; i < 20; i++) await null;
    return load(4);
  };
  assert.deepEqual(await outcomes([load(2), late(), load(2n), load("3")]), [4, 16, 4, 9]);
  assert.equal(client.queries.length, 1);
  assert.match(client.queries[0].text, /= ANY\(\$2\)/);
  assert.deepEqual(client.queries[0].args, [50, [2, "3", 4]]);
  await Promise.all([load(null), loadMany([])]);
  assert.equal(client.queries.length, 1);
  await load(2);
  assert.equal(client.queries.length, 2);
});

Deno.test("loader: maxBatchSize splits a tick", async () => {
  await using client = watchedClient();
  const { load } = rowLoader(client, { ...bySquare, maxBatchSize: 2 });
  assert.deepEqual(await outcomes([5, 4, 3, 2, 1].map(load)), [25, 16, 9, 4, 1]);
  assert.deepEqual(client.queries.map(({ args }) => args[1]), [[5, 4], [3, 2], [1]]);
});

Deno.test("loader: lists are ordered, and each caller has its own", async () => {
  await using client = newClient();
  const from = sql`SELECT n, n % 2 AS odd FROM generate_series(1, 5) n -- a comment`;
  const loader = listLoader(client, { from, key: "odd", orderBy: [["n", "desc"]] });
  const lists = await loader.loadMany([1, 7, 0, null, 1]);
  lists[0].pop();
  lists[0][0].n = 0;
  assert.deepEqual(lists.map((rows) => rows.map(({ n }) => n)), [[0, 3], [], [4, 2], [], [
    5,
    3,
    1,
  ]]);
});

const UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11";
const INSTANT = "2024-02-29T10:00:00Z";
// A type, a stored value, keys that equal it, and a key that does not.
const EQUALITIES = [
  ["int8", "7", [7, 7n, "7", " 007"], 8],
  ["int8", "9007199254740993", [9007199254740993n], 9007199254740992n],
  ["numeric", "1.50", [1.5, "1.500"], 1.51],
  ["uuid", UUID, [UUID, UUID.toUpperCase(), UUID.replaceAll("-", "")], UUID.replace("a", "b")],
  ["citext", "Ada", ["ada", "ADA"], "ad"],
  ["varchar(4)", "NULL", ["NULL"], "NULLs"],
  ["text", '{"a",\\}', ['{"a",\\}'], "a"],
  ["char(4)", "ab", ["ab", "ab  "], "a"],
  ["bytea", "\\x00ff", [new Uint8Array([0, 255]), "\\x00FF"], new Uint8Array([0])],
  ["date", "2024-02-29", ["2024-02-29", new Date("2024-02-29"), new Date(2024, 1, 29)], "epoch"],
  ["date", "infinity", [Infinity], -Infinity],
  ["timestamptz", INSTANT, [new Date(INSTANT), Temporal.Instant.from(INSTANT)], new Date(0)],
  ["mood", "calm", ["calm"], "wild"],
  ["positive", "1", [1], -1],
];

Deno.test("loader: keys match as the server compares them, however rows are decoded", async () => {
  await using database = await temporary("DATABASE");
  await using setup = newClient({ database: database.name });
  await setup.queryArray`CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('calm', 'wild'); CREATE DOMAIN positive AS int CHECK (VALUE > 0)`;
  for (const [i, [type, stored]] of EQUALITIES.entries()) {
    await setup.queryArray(`CREATE TABLE t${i} (the_key ${type})`);
    await setup.queryArray(`INSERT INTO t${i} VALUES ($1)`, [stored]);
  }
  for (const decodeStrategy of ["auto", "string", "rich"]) {
    for (const camelCase of [false, true]) {
      const controls = { decodeStrategy, camelCase };
      await using client = newClient({ database: database.name, controls });
      for (const [i, [type, , equal, other]] of EQUALITIES.entries()) {
        const row = await client.queryOne(`SELECT * FROM t${i}`);
        const keys = [other, ...equal, Object.values(row)[0]];
        const found = await rowLoader(client, { from: `t${i}`, key: "the_key" }).loadMany(keys);
        assert.deepEqual(found, keys.map((key) => key === other ? null : row), type);
      }
    }
  }
});

Deno.test("loader: dates and timestamps that were read find their rows in any zone", async () => {
  const source = `
    import { rowLoader } from "${root}/addons/loader/mod.ts";
    await using client = new howdah.Client(${JSON.stringify(plain)});
    const from = howdah.sql\`SELECT n, '2024-02-28'::date + n AS day,
      '2024-02-28 16:00'::timestamp + n * interval '1 day' AS at FROM generate_series(0, 2) n\`;
    const { day, at } = await client.queryOne\`\${from} OFFSET 1 LIMIT 1\`;
    const days = await rowLoader(client, { from, key: "day" }).loadMany([day, new Date(2024, 1, 29)]);
    const both = await rowLoader(client, { from, key: ["at", "day"] }).load([at, day]);
    console.log([...days, both].map((row) => row?.n).join());`;
  for (const TZ of ["America/Los_Angeles", "Asia/Tokyo"]) {
    assert.equal((await runProgram(source, { env: { TZ } })).stdout, "1,1,1\n", TZ);
  }
});

Deno.test("loader: composite keys match as wholes, whatever the names", async () => {
  await using client = newClient();
  await client.queryArray`CREATE TEMP TABLE "found"" $1" ("n" int, "key0" text, "__proto__" int);
    INSERT INTO "found"" $1" VALUES (1, 'a', 10), (1, 'b', 20), (2, 'a', 30), (2, 'b', 40)`;
  const loader = rowLoader(client, { from: ["pg_temp", 'found" $1'], key: ["n", "key0"] });
  const rows = await loader.loadMany([[2, "a"], [1, "b"], [1, null], [3, "a"], ["02", "a"]]);
  assert.deepEqual(
    rows.map((row) => row && Object.values(row)),
    [[2, "a", 30], [1, "b", 20], null, null, [2, "a", 30]],
  );
  await assert.rejects(loader.load([1]), /an array with the values of n, key0/);
});

Deno.test("loader: a large table is searched through its index", async () => {
  await using client = watchedClient();
  await client
    .queryArray`CREATE TEMP TABLE big AS SELECT n AS a, n AS b FROM generate_series(1, 20000) n;
    CREATE INDEX ON big (a, b); ANALYZE big`;
  for (const [key, keys] of [["a", [1, 2]], [["a", "b"], [[1, 1], [2, 2]]]]) {
    await rowLoader(client, { from: "big", key }).loadMany(keys);
    const { text, args } = client.queries.at(-1);
    assert.match((await client.queryColumn(`EXPLAIN ${text}`, args)).join(), /big_a_b_idx/);
  }
});

Deno.test("loader: camelCase beats the client's setting", async () => {
  await using client = newClient({ controls: { camelCase: true } });
  const row = await rowLoader(client, { ...bySquare, camelCase: false }).load(2);
  assert.deepEqual(row, { id: 2n, the_square: 4 });
});

Deno.test("loader: a bad key fails its caller alone", async () => {
  await using client = newClient();
  const { load } = rowLoader(client, bySquare);
  const cases = [
    [1, 1],
    ["x", SqlState.invalidTextRepresentation],
    [2n ** 70n, SqlState.numericValueOutOfRange],
    [[2, 3], "TypeError"],
    [4, 16],
    [undefined, "TypeError"],
    [2 ** 60, "RangeError"],
    [new Date(NaN), "RangeError"],
    [{ unencodable: 1n }, "TypeError"],
    [99, null],
    [5, 25],
  ];
  assert.deepEqual(await outcomes(cases.map(([key]) => load(key))), cases.map(([, is]) => is));

  const from = sql`SELECT 'a'::tsquery AS id, 1 AS the_square`;
  const loads = ["a", "a & &"].map(rowLoader(client, { from, key: "id" }).load);
  assert.deepEqual(await outcomes(loads), [1, SqlState.syntaxError]);
});

Deno.test("loader: in a transaction, every caller hears of the key that aborted it", async () => {
  await using client = newClient();
  const check = async (db) => {
    const loads = [1, "x", 2].map(rowLoader(db, bySquare).load);
    for (const error of await Promise.all(loads.map(failure))) {
      assert.match(error.message, /transaction.*invalid input syntax for type bigint: "x"/);
      assert.equal(error.cause.code, SqlState.invalidTextRepresentation);
    }
  };
  await assert.rejects(client.transaction(check), { name: "TransactionError" });
  const transaction = client.createTransaction("t");
  await transaction.begin();
  await check(transaction);
  await client.queryArray`BEGIN`;
  await check(client);
});

Deno.test("loader: several rows fail a one-to-one key alone", async () => {
  await using client = newClient();
  const { load } = rowLoader(client, { from: sql`VALUES (1), (1), (2)`, key: "column1" });
  const [error, row] = await Promise.all([failure(load(1)), load(2)]);
  assert.ok(error instanceof DataIntegrityError);
  assert.deepEqual(row, { column1: 2 });
});

Deno.test("loader: a failure of the query itself reaches everyone, and is not retried", async () => {
  await using client = watchedClient();
  const { load } = rowLoader(client, { from: "no_such_table", key: "id" });
  assert.deepEqual(await outcomes([1, 2].map(load)), ["42P01", "42P01"]);
  assert.equal(client.queries.length, 1);
});

Deno.test("loader: a key is read at the call", async () => {
  await using client = newClient();
  const from = sql`SELECT '\\x01'::bytea AS bytes, 'epoch'::timestamptz AS at`;
  const key = [new Uint8Array([1]), new Date(0)];
  const row = rowLoader(client, { from, key: ["bytes", "at"] }).load(key);
  key[0][0] = 2;
  key.pop().setTime(5);
  assert.notEqual(await row, null);
});

Deno.test("loader: bad options name their cause", async () => {
  const create = (options) => listLoader(newClient(), { from: "t", key: "id", ...options });
  assert.throws(() => create({ key: [] }), /key must name/);
  assert.throws(() => create({ from: { text: "SELECT 1", args: [] } }), /from must be/);
  assert.throws(() => create({ orderBy: [["id", "asc; DROP TABLE t"]] }), /orderBy must be/);
  assert.throws(() => create({ maxBatchSize: 0 }), /maxBatchSize must be/);
  await assert.rejects(create({}).loadMany("12"), /must be an array/);
});

Deno.test("loader: an error of the source itself is not searched for among the keys", async () => {
  await using client = watchedClient();
  const { load } = rowLoader(client, { from: sql`SELECT 1 AS n WHERE 1 > ${"abc"}`, key: "n" });
  await Promise.all(
    Array.from({ length: 50 }, (_, n) => assert.rejects(load(n), { code: "22P02" })),
  );
  assert.equal(client.queries.length, 2);
});
