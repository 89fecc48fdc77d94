import assert from "node:assert/strict";
import { Oid, TimeoutError } from "../mod.ts";
import { admin, newClient, newPool, newTable, poolerPort } from "./support/server.ts";

const now = "2024-06-01 12:34:56";

async function newVisits() {
  const table = await newTable("id int, day date, seen timestamp, note text");
  await admin(`INSERT INTO ${table} VALUES (7, '2024-06-01')`);
  return table;
}

/** Each needs some uses of a name to share a type, or to have their own, or both. */
const casesFor = (table) =>
  [
    [`UPDATE ${table} SET seen = $now WHERE day = $now RETURNING seen::text`, now],
    [`UPDATE ${table} SET note = $id WHERE id = $id RETURNING note`, "007"],
    [`SELECT id FROM ${table} WHERE id = $id AND note = $id`, 7],
    [`SELECT id FROM ${table} WHERE id = $none OR $none IS NULL`, 7],
    [`SELECT id FROM ${table} WHERE id > $low AND id < $high AND $low < $high`, 7],
    [`SELECT format('%s', $id::int + 1) FROM ${table} WHERE id = $id AND concat($id) = '7'`, "8"],
    [`SELECT date_trunc($unit, seen)::text FROM ${table} GROUP BY date_trunc($unit, seen)`, day],
    [`SELECT DISTINCT id + $id FROM ${table} ORDER BY id + $id`, 14],
    [
      `SELECT max(seen)::text FROM ${table} WHERE day = $now AND seen = $now AND $now IS NOT NULL
       GROUP BY id + $id HAVING id + $id > 0`,
      now,
    ],
  ].map(([text, value]) => [{ text, args }, value]);
const args = { now, id: "007", none: null, low: 2, high: 10, unit: "day" };
const day = "2024-06-01 00:00:00";
const first = (row) => Object.values(row)[0];

const WAYS = {
  "one by one": async (db, queries) => {
    const values = [];
    for (const query of queries) values.push(await db.queryValue(query));
    return values;
  },
  "unawaited in a transaction": (db, queries) =>
    db.transaction((tx) => Promise.all(queries.map((query) => tx.queryValue(query)))),
  "in a batch": async (db, queries) => (await db.batch(queries)).map(({ rows }) => first(rows[0])),
  "by cursors": (db, queries) =>
    db.transaction(async (tx) => {
      const values = [];
      for (const query of queries) {
        for await (const row of tx.cursor(query)) values.push(first(row));
      }
      return values;
    }),
};

const comment = (query, next) => next({ ...query, text: `/* tagged */ ${query.text}` });

for (const [way, run] of Object.entries(WAYS)) {
  Deno.test(`named arguments: each use has its own type unless it needs another's, ${way}`, async () => {
    for (
      const open of [
        () => newClient(),
        () => newPool({ size: 2 }, { controls: { interceptors: [comment] } }),
        ...poolerPort ? [() => newClient({ port: poolerPort })] : [],
      ]
    ) {
      await using table = await newVisits();
      await using db = open();
      const cases = casesFor(table);
      for (let i = 0; i < 3; i++) {
        assert.deepEqual(await run(db, cases.map(([q]) => q)), cases.map(([, value]) => value));
      }
    }
  });
}

Deno.test("named arguments: a use with no type of its own takes that of another", async () => {
  await using table = await newTable("q int, total numeric, data bytea, note text, at timestamptz");
  await admin(`INSERT INTO ${table} VALUES (5, 5)`);
  await using client = newClient({ options: { TimeZone: "UTC" } });
  const bytes = Uint8Array.of(1, 2);
  const values = { n: 5, half: 4.5, bytes, low: 2, high: 10, json: { a: 1 }, ...args };
  for (
    const [text, expected] of [
      [`UPDATE t SET note = round($n / 2, 1) WHERE total = $n RETURNING note`, "2.5"],
      [`INSERT INTO t (data, q) VALUES ($bytes::bytea, octet_length($bytes)) RETURNING q`, 2],
      [`INSERT INTO t (q, note) VALUES (1 + $id, ''), ($id, $id) RETURNING note`, "007"],
      [`INSERT INTO t (q, note) SELECT $id, $id RETURNING note`, "007"],
      [
        `SELECT q FROM t WHERE q = $n AND q BETWEEN $low AND $high AND least($low, $high) = $low`,
        5,
      ],
      [`SELECT q FROM t WHERE total > $half AND q > $half AND q < $half + 1`, 5],
      [`SELECT $json::jsonb, $json || '{"b": 2}'`, { a: 1, b: 2 }],
      [`SELECT $now::date, ($now + 1)::text`, "2024-06-02"],
      [`SELECT $now::timestamp, ($now AT TIME ZONE 'Asia/Tokyo')::text`, "2024-06-01 03:34:56+00"],
      [`SELECT $n::int, $n`, 5],
      [
        `UPDATE t SET at = coalesce($now, at) WHERE current_date > $now RETURNING at::text`,
        `${now}+00`,
      ],
    ]
  ) {
    const { rows } = await client.queryArray(text.replace(/ t /, ` ${table} `), values);
    assert.deepEqual(rows.at(-1)?.at(-1), expected, text);
  }
});

Deno.test("named arguments: a batch may use the table that it creates", async () => {
  await using client = newClient();
  const results = await client.batch([
    "CREATE TEMP TABLE visits AS SELECT '2024-06-01'::date AS day, now()::timestamp AS seen",
    { text: "UPDATE visits SET seen = $now WHERE day = $now OR $now IS NULL", args },
    "SELECT seen::text FROM visits",
    { text: "SELECT date_trunc($unit, seen) FROM visits GROUP BY date_trunc($unit, seen)", args },
  ]);
  assert.deepEqual(results[2].rows, [{ seen: now }]);
});

Deno.test("named arguments: a bad statement fails its transaction with its own error", async () => {
  await using client = newClient();
  await assert.rejects(
    client.transaction(async (tx) => {
      await tx.queryArray("SELECT 1");
      await tx.queryArray("SELECT $id::int, $id, absent", args);
    }),
    { code: "42703" },
  );
});

Deno.test("named arguments: a first run that waits for a lock still times out", async () => {
  await using table = await newVisits();
  await using holder = newClient();
  await using client = newClient();
  await holder.queryArray(`BEGIN; LOCK ${table}`);
  const [[query]] = casesFor(table);
  await assert.rejects(client.queryArray({ ...query, timeout: 50 }), TimeoutError);
  assert.equal(await client.queryValue`SELECT 1`, 1);
  await holder.queryArray("ROLLBACK");
  assert.equal(await client.queryValue(query), now);
});

Deno.test("named arguments: describe gives the type of each name's first use", async () => {
  await using table = await newVisits();
  await using client = newClient();
  const { parameters } = await client.describe(
    `UPDATE ${table} SET seen = $now WHERE day = $now AND (id = $id OR $id IS NULL)`,
  );
  assert.deepEqual(parameters, [{ typeOid: Oid.timestamp }, { typeOid: Oid.int4 }]);
});

Deno.test("named arguments: a string ends where the session says that it does", async () => {
  await using client = newClient({ options: { standard_conforming_strings: "off" } });
  const { rows } = await client.queryArray("SELECT 'it\\'s $a', $b::int, $b::text", { b: "01" });
  assert.deepEqual(rows, [["it's $a", 1, "01"]]);
});
