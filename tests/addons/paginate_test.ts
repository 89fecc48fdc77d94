import assert from "node:assert/strict";
import { InvalidCursorError, paginate } from "../../addons/paginate/mod.ts";
import { DataIntegrityError, PostgresError, sql, TimeoutError } from "../../mod.ts";
import { anyText, fc } from "../support/fast_check.ts";
import { testEachQueryable } from "../support/queryables.ts";
import { failure, newClient } from "../support/server.ts";

const numbers = sql`SELECT n FROM generate_series(1, ${5}::int) AS n`;
const byN = [["n", "asc"]];

/** Walks one row at a time, so that every key goes through a cursor, on each client in turn. */
async function walk(clients, query, orderBy, forwards) {
  const ids = [];
  for (let cursor = null, more = true; more;) {
    const extent = forwards ? { first: 1, after: cursor } : { last: 1, before: cursor };
    const client = clients[ids.length % clients.length];
    const { rows, pageInfo } = await paginate(client, query, { orderBy, ...extent });
    assert.ok(ids.push(Number(rows[0].id)) < 50, "the walk does not end");
    cursor = pageInfo.endCursor;
    more = forwards ? pageInfo.hasNextPage : pageInfo.hasPreviousPage;
  }
  return forwards ? ids : ids.reverse();
}

testEachQueryable("paginate: goes forwards and back", async (db) => {
  const one = await paginate(db, numbers, { orderBy: byN, first: 3 });
  assert.deepEqual(one.rows, [{ n: 1 }, { n: 2 }, { n: 3 }]);
  const two = await paginate(db, numbers, { orderBy: byN, first: 3, after: one.cursors[2] });
  assert.deepEqual(two.rows, [{ n: 4 }, { n: 5 }]);
  assert.deepEqual(two.pageInfo, {
    startCursor: two.cursors[0],
    endCursor: two.cursors[1],
    hasNextPage: false,
    hasPreviousPage: true,
  });
  const back = await paginate(db, numbers, { orderBy: byN, last: 3, before: two.cursors[0] });
  assert.deepEqual(back, one);
});

Deno.test("paginate: any page is a slice of ORDER BY, over ties, NULLs and directions", async () => {
  await using client = newClient();
  const cell = fc.option(fc.nat(2), { freq: 3 });
  const direction = fc.constantFrom("asc", "desc");
  const cases = fc.record({
    cells: fc.uniqueArray(fc.tuple(cell, cell, cell), { selector: String, maxLength: 25 }),
    directions: fc.tuple(direction, direction, direction),
    bounds: fc.tuple(fc.option(fc.nat(), { freq: 3 }), fc.option(fc.nat(), { freq: 2 })),
    size: fc.nat(6),
    forwards: fc.boolean(),
  });
  const property = fc.asyncProperty(
    cases,
    async ({ cells, directions, bounds, size, forwards }) => {
      const query = sql`SELECT (r->>0)::int AS a, r->>1 AS b, (r->>2)::numeric AS c
      FROM json_array_elements(${sql.json(cells)}) AS r`;
      const orderBy = directions.map((direction, i) => ["abc"[i], direction]);
      const order = sql.unsafe(orderBy.map((entry) => entry.join(" ")).join());
      const all = await client.queryRows`${query} ORDER BY ${order}`;
      const { rows, cursors } = await paginate(client, query, { orderBy, first: 100 });
      assert.deepEqual(rows, all);

      const [after, before] = bounds.map((n) => n === null || !all.length ? null : n % all.length);
      const page = await paginate(client, query, {
        orderBy,
        [forwards ? "first" : "last"]: size,
        after: cursors[after],
        before: cursors[before],
      });
      const window = [...all.keys()].slice((after ?? -1) + 1, before ?? all.length);
      const taken = forwards
        ? window.slice(0, size)
        : window.slice(Math.max(window.length - size, 0));
      assert.deepEqual(page, {
        rows: taken.map((i) => all[i]),
        cursors: taken.map((i) => cursors[i]),
        pageInfo: {
          startCursor: cursors[taken[0]] ?? null,
          endCursor: cursors[taken.at(-1)] ?? null,
          hasNextPage: forwards ? window.length > size : before !== null,
          hasPreviousPage: forwards ? after !== null : window.length > size,
        },
      });
    },
  );
  await fc.assert(property, { numRuns: 150 });
});

Deno.test("paginate: keys stay exact under any decoding, time zone and float setting", async () => {
  await using rich = newClient({
    options: { TimeZone: "Asia/Kathmandu", extra_float_digits: "0" },
    controls: { decodeStrategy: "rich", camelCase: true },
  });
  await using strings = newClient({
    options: { TimeZone: "America/St_Johns", bytea_output: "escape" },
    controls: { decodeStrategy: "string" },
  });
  await using json = newClient({ controls: { decodeStrategy: "plain" } });
  await using custom = newClient({ controls: { decoders: { text: () => 0, json: () => 0 } } });
  const ascending = {
    timestamptz: ["1800-01-01 0:0Z", "2024-01-01 0:0:0.000001Z", "2024-01-01 0:0:0.000002Z"],
    timestamp: ["-infinity", "0044-03-15 BC", "2024-03-10 2:30:0.000001", "2024-03-10 2:30:0.0001"],
    float8: ["-Infinity", "5e-324", "0.3", "0.30000000000000004", "1e300", "NaN"],
    real: ["0.1", "0.10000001", "16777216"],
    numeric: ["100000000000000000000.00000000001", "100000000000000000000.00000000002"],
    int8: ["9007199254740992", "9007199254740993"],
    text: ["", "'); --", "NULL", "null", "é😀"],
    "char(3)": ["a", "ab"],
    "varchar(3)": ["a", "a "],
    bytea: ["\\x00", "\\x5cff"],
    bool: ["f", "t"],
    interval: ["-1 day 00:00:00.000001", "1 mon"],
    jsonb: ["null", '"a"', "1"],
    "int[]": ["{}", "{1}", "{1,NULL}"],
  };
  for (const [type, values] of Object.entries(ascending)) {
    const keys = [...values, null].flatMap((value) => [value, value]);
    const query = sql`SELECT id, key::${sql.unsafe(type)} AS sort_key
      FROM unnest(${keys}::text[]) WITH ORDINALITY AS given (key, id)`;
    const orderBy = [["sort_key", "asc"], ["id", "asc"]];
    for (const forwards of [true, false]) {
      const fitsJson = type !== "int8" && type !== "timestamp";
      const ids = await walk(
        [rich, strings, custom, ...fitsJson ? [json] : []],
        query,
        orderBy,
        forwards,
      );
      assert.deepEqual(ids, keys.map((_, i) => i + 1), type);
    }
  }
});

Deno.test("paginate: names and keys never become SQL", async () => {
  await using client = newClient();
  const column = 'a"; -- $1';
  const texts = fc.uniqueArray(anyText, { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(texts, async (texts) => {
    const query = sql`SELECT * FROM unnest(${texts}::text[])
      WITH ORDINALITY AS given (${sql.identifier(column)}, id)`;
    const expected = await client.queryColumn`
      SELECT id::int FROM (${query}) AS q ORDER BY ${sql.identifier(column)}`;
    assert.deepEqual(await walk([client], query, [[column, "asc"]], true), expected);
  });
  await fc.assert(property, { numRuns: 25 });
});

Deno.test("paginate: takes groups, CTEs, a closing comment or semicolon, and settings", async () => {
  await using client = newClient();
  const grouped = sql`WITH source AS (${numbers})
    SELECT n % 2 AS id, sum(n) AS row_sum FROM source GROUP BY 1`;
  const orderBy = [["row_sum", "desc"]];
  for (const query of [sql`${grouped} -- end`, sql`${grouped};\n`]) {
    assert.deepEqual(await walk([client], query, orderBy, true), [1, 0]);
  }
  const { rows } = await paginate(client, grouped, { orderBy, last: 1, camelCase: true });
  assert.deepEqual(rows, [{ id: 0, rowSum: 6n }]);
  const slow = sql`SELECT 1 AS n, pg_sleep(60)`;
  const first = { orderBy: byN, first: 1 };
  await assert.rejects(paginate(client, slow, { ...first, timeout: 20 }), TimeoutError);
  await assert.rejects(paginate(client, slow, { ...first, signal: AbortSignal.abort() }), /abort/);
});

Deno.test("paginate: a cursor outlives its row", async () => {
  await using client = newClient();
  const { cursors } = await paginate(client, numbers, { orderBy: byN, first: 2 });
  const options = { orderBy: byN, first: 1, after: cursors[1] };
  const { rows, pageInfo } = await paginate(client, sql`${numbers} WHERE n > 2`, options);
  assert.deepEqual([rows, pageInfo.hasPreviousPage], [[{ n: 3 }], false]);
});

Deno.test("paginate: an order that is not unique is refused before a row is skipped", async () => {
  await using client = newClient();
  const query = sql`SELECT * FROM (VALUES (1.0), (1.00), (2)) AS v (n)`;
  const error = await failure(paginate(client, query, { orderBy: byN, first: 1 }));
  assert.ok(error instanceof DataIntegrityError);
  assert.match(error.message, /same "n".*unique column/);
});

Deno.test("paginate: reads and writes a stored cursor of format 1", async () => {
  await using client = newClient();
  const stored = "WzEsMjk0MDQ3NTg2NyxbbnVsbCwiw6k_PiIsIjIiXV0";
  const query = sql`SELECT NULL::int AS gap, 'é?>' AS name, n FROM (${numbers}) AS q`;
  const orderBy = [["gap", "desc"], ["name", "asc"], ["n", "asc"]];
  const { rows } = await paginate(client, query, { orderBy, first: 1, after: stored });
  assert.equal(rows[0].n, 3);
  assert.equal((await paginate(client, query, { orderBy, first: 2 })).pageInfo.endCursor, stored);
});

Deno.test("paginate: a bad cursor is an InvalidCursorError that says why", async () => {
  await using client = newClient();
  const cursorOf = async (query, orderBy) =>
    (await paginate(client, query, { orderBy, first: 1 })).cursors[0];
  const good = await cursorOf(numbers, byN);
  const cases = [
    ...["", "?!", 7, {}, good.slice(0, -3), btoa("{}"), btoa("[1,0,[{}]]")]
      .map((cursor) => [cursor, /"before" cursor: it is not a cursor/]),
    [btoa("[2]"), /format 2/],
    [btoa(atob(good).replace('"1"', '"2"')), /has been changed/],
    [await cursorOf(numbers, [["n", "desc"]]), /another orderBy/],
    [await cursorOf(sql`SELECT '1 OR true' AS n`, byN), /do not fit this query/],
  ];
  for (const [before, message] of cases) {
    const error = await failure(paginate(client, numbers, { orderBy: byN, last: 1, before }));
    assert.ok(error instanceof InvalidCursorError, error.stack);
    assert.match(error.message, message);
  }
  const badArgument = sql`SELECT ${"x"}::int AS n`;
  const options = { orderBy: byN, first: 1, after: good };
  await assert.rejects(paginate(client, badArgument, options), PostgresError);
});

Deno.test("paginate: bad options are refused", async () => {
  await using client = newClient();
  const cases = [
    [{}, /exactly one of first and last/],
    [{ first: 1, last: 1 }, /exactly one of first and last/],
    [{ first: -1 }, /first must be a whole number/],
    [{ last: "2" }, /last must be a whole number/],
    [{ first: 1, orderBy: [] }, /at least one column/],
    [{ first: 1, orderBy: ["n", "asc"] }, /each entry of orderBy/],
    [{ first: 1, orderBy: [["n", "asc; --"]] }, /each entry of orderBy/],
    [{ first: 1, orderBy: [...byN, ...byN] }, /twice/],
    [{ first: 1, orderBy: [["m", "asc"]] }, /column "m" does not exist/],
  ];
  for (const [options, message] of cases) {
    await assert.rejects(paginate(client, numbers, { orderBy: byN, ...options }), message);
  }
  for (const query of ["SELECT 1 AS n", { text: "SELECT 1 AS n", args: [] }]) {
    await assert.rejects(paginate(client, query, { orderBy: byN, first: 1 }), /as sql`/);
  }
});
