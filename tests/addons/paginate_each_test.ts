import assert from "node:assert/strict";
import { InvalidCursorError, paginate, paginateEach } from "../../addons/paginate/mod.ts";
import { DataIntegrityError, PostgresError, sql, TimeoutError } from "../../mod.ts";
import { anyText, fc } from "../support/fast_check.ts";
import { testEachQueryable } from "../support/queryables.ts";
import { failure, newClient } from "../support/server.ts";

const numbers = sql`SELECT n, n % 3 AS rest FROM generate_series(1, ${9}::int) AS n`;
const byRest = { key: "rest", orderBy: [["n", "asc"]] };
const numbersOf = (pages) => pages.map(({ rows }) => rows.map(({ n }) => n));

/** Checks the pages against `paginate` for each parent alone, and gives them. */
async function checkedPages(db, query, { key, parents, ...options }) {
  const pages = await paginateEach(db, query, { key, parents, ...options });
  const alone = parents.map((parent) => {
    const values = Array.isArray(parent) ? parent : [key].flat().map(() => parent);
    const tests = [key].flat().map((column, i) => sql`${sql.identifier(column)} = ${values[i]}`);
    const own = sql`SELECT * FROM (${query}) AS q WHERE ${sql.join(tests, sql` AND `)}`;
    return paginate(db, own, options);
  });
  assert.deepEqual(pages, await Promise.all(alone));
  return pages;
}

testEachQueryable("paginateEach: gives a page for each parent, in their order", async (db) => {
  const parents = [2, 7, 0, null, 2];
  const pages = await paginateEach(db, numbers, { ...byRest, parents, first: 2 });
  assert.deepEqual(numbersOf(pages), [[2, 5], [], [3, 6], [], [2, 5]]);
  assert.deepEqual(pages[0].rows[0], { n: 2, rest: 2 });
  assert.notEqual(pages[0].rows[0], pages[4].rows[0]);
  const before = pages[2].pageInfo.endCursor;
  const back = await paginateEach(db, numbers, { ...byRest, parents: [0, 1], last: 5, before });
  assert.deepEqual(numbersOf(back), [[3], [1, 4]]);
});

Deno.test("paginateEach: 70,000 parents take one statement, and none take none", async () => {
  let statements = 0;
  await using client = newClient({
    controls: { interceptors: [(query, next) => (statements++, next(query))] },
  });
  assert.deepEqual(await paginateEach(client, numbers, { ...byRest, parents: [], first: 1 }), []);
  const parents = Array.from({ length: 70_000 }, (_, i) => 69_999 - i);
  const pages = await paginateEach(client, numbers, { ...byRest, parents, first: 1 });
  assert.deepEqual(numbersOf(pages.slice(69_996)), [[], [2], [1], [3]]);
  assert.equal(statements, 1);
});

Deno.test("paginateEach: any page is that of paginate for the parent alone", async () => {
  await using client = newClient();
  const cell = fc.option(fc.nat(2), { freq: 4 });
  const parent = fc.option(fc.nat(3), { freq: 6 });
  const direction = fc.constantFrom("asc", "desc");
  const cases = fc.record({
    cells: fc.array(fc.tuple(cell, cell, cell, cell), { maxLength: 60, size: "max" }),
    whose: fc.oneof(
      fc.record({ key: fc.constant("p"), parents: fc.array(parent, { maxLength: 5 }) }),
      fc.record({
        key: fc.constant(["p", "q"]),
        parents: fc.array(fc.option(fc.tuple(parent, parent)), { maxLength: 5 }),
      }),
    ),
    columns: fc.shuffledSubarray(["a", "b", "p"]),
    directions: fc.array(direction, { minLength: 4, maxLength: 4 }),
    bounds: fc.tuple(fc.option(fc.nat(), { freq: 2 }), fc.option(fc.nat(), { freq: 2 })),
    size: fc.nat(5),
    end: fc.constantFrom("first", "last"),
  });
  let rowsSeen = 0;
  const property = fc.asyncProperty(cases, async (given) => {
    const query = sql`
      SELECT (r->>0)::int AS p, r->>1 AS q, (r->>2)::float8 AS a, r->>3 AS b, id
      FROM json_array_elements(${sql.json(given.cells)}) WITH ORDINALITY AS given (r, id)`;
    const orderBy = [...given.columns, "id"].map((column, i) => [column, given.directions[i]]);
    const { cursors } = await paginate(client, query, { orderBy, first: 100 });
    const [after, before] = given.bounds.map((n) => n === null ? n : cursors[n % cursors.length]);
    const options = { ...given.whose, orderBy, [given.end]: given.size, after, before };
    for (const { rows } of await checkedPages(client, query, options)) rowsSeen += rows.length;
  });
  await fc.assert(property, { numRuns: 200 });
  assert.ok(rowsSeen > 100, `only ${rowsSeen} rows were compared`);
});

Deno.test("paginateEach: keys of any type find their rows, as they were read", async () => {
  const samples = {
    int8: ["9007199254740992", "9007199254740993"],
    numeric: ["0.1", "100000000000000000000.01"],
    uuid: [crypto.randomUUID(), crypto.randomUUID()],
    text: ["", "NULL", '{"a",\\}'],
    "varchar(3)": ["a", "a "],
    "char(3)": ["a", "ab"],
    date: ["2024-02-29", "2024-03-01", "infinity"],
    timestamp: ["2024-01-01 0:0:0.001", "2024-01-01 0:0:0.002"],
    timestamptz: ["2024-01-01 0:0Z", "2024-01-01 0:0+01"],
    bytea: ["\\x00", "\\x5cff"],
    bool: ["f", "t"],
    "pg_temp.mood": ["calm", "glad"],
    "pg_temp.positive": ["1", "2"],
  };
  for (const decodeStrategy of ["auto", "string", "rich"]) {
    await using client = newClient({
      options: { TimeZone: "America/St_Johns" },
      controls: { decodeStrategy, decoders: { int4: (text) => `0${text}` } },
    });
    await client.queryArray`
      CREATE TYPE pg_temp.mood AS ENUM ('calm', 'glad');
      CREATE DOMAIN pg_temp.positive AS int CHECK (VALUE > 0)`;
    for (const [type, values] of Object.entries(samples)) {
      const query = sql`SELECT key::${sql.unsafe(type)} AS parent, n
        FROM unnest(${values}::text[]) WITH ORDINALITY AS given (key, n)`;
      const parents = await client.queryColumn`SELECT parent FROM (${query}) AS q ORDER BY n`;
      const pages = await checkedPages(client, query, {
        ...byRest,
        key: "parent",
        parents,
        last: 2,
      });
      assert.deepEqual(numbersOf(pages).map(String), values.map((_, i) => `${i + 1}`), type);
    }
  }
});

Deno.test("paginateEach: names and parents never become SQL", async () => {
  await using client = newClient();
  const key = 'a"; -- $1';
  const texts = fc.uniqueArray(anyText, { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(texts, async (parents) => {
    const query = sql`SELECT * FROM unnest(${parents}::text[])
      WITH ORDINALITY AS parents (${sql.identifier(key)}, n)`;
    const pages = await paginateEach(client, query, { ...byRest, key, parents, first: 2 });
    assert.deepEqual(pages.map(({ rows }) => rows.map((row) => row[key])), parents.map((p) => [p]));
  });
  await fc.assert(property, { numRuns: 25 });
});

Deno.test("paginateEach: takes a closing comment or semicolon, and settings", async () => {
  await using client = newClient();
  const options = { key: "owner_id", parents: [1], orderBy: [["owner_id", "asc"]], first: 1 };
  const one = sql`SELECT 1 AS owner_id`;
  for (const query of [sql`${one} -- end`, sql`${one};\n`]) {
    const [{ rows }] = await paginateEach(client, query, { ...options, camelCase: true });
    assert.deepEqual(rows, [{ ownerId: 1 }]);
  }
  const slow = sql`${one}, pg_sleep(60)`;
  await assert.rejects(paginateEach(client, slow, { ...options, timeout: 20 }), TimeoutError);
  const signal = AbortSignal.abort();
  await assert.rejects(paginateEach(client, slow, { ...options, signal }), /abort/);
});

Deno.test("paginateEach: the order must be unique within a parent, but not across them", async () => {
  await using client = newClient();
  const query = sql`SELECT * FROM (VALUES (1, 5), (2, 5), (3, 5), (3, 5)) AS v (rest, n)`;
  const read = (parents) => paginateEach(client, query, { ...byRest, parents, first: 1 });
  assert.deepEqual(numbersOf(await read([1, 2])), [[5], [5]]);
  await assert.rejects(read([1, 3]), DataIntegrityError);
});

Deno.test("paginateEach: a bad cursor is told from a bad parent", async () => {
  await using client = newClient();
  const cursorOf = async (query) =>
    (await paginate(client, query, { orderBy: byRest.orderBy, first: 1 })).cursors[0];
  const read = (parents, after) =>
    failure(paginateEach(client, numbers, { ...byRest, parents, first: 1, after }));
  assert.ok(await read([], "?") instanceof InvalidCursorError);
  assert.ok(await read([1], await cursorOf(sql`SELECT 'x' AS n`)) instanceof InvalidCursorError);
  assert.ok(await read(["x"], await cursorOf(numbers)) instanceof PostgresError);
});

Deno.test("paginateEach: bad options name their cause", async () => {
  await using client = newClient();
  const cases = [
    [{ key: undefined }, /key must name the column/],
    [{ key: [] }, /key must name the column/],
    [{ key: "other" }, /column source.other does not exist/],
    [{ parents: new Set([1]) }, /parents must be an array/],
    [{ parents: [1, undefined] }, /parents\[1\] lacks a value/],
    [{ parents: [[1, 2]] }, /parents\[0\] has an array in place of a value/],
    [{ key: ["rest", "n"], parents: [[1]] }, /parents\[0\] must be an array .* of rest, n/],
    [{ last: 1 }, /exactly one of first and last/],
    [{ orderBy: [["m", "asc"]] }, /column "m" does not exist/],
  ];
  for (const [options, message] of cases) {
    const all = { ...byRest, parents: [1], first: 1, ...options };
    await assert.rejects(paginateEach(client, numbers, all), message);
  }
  await assert.rejects(paginateEach(client, "SELECT 1", byRest), /as sql`/);
});
