import assert from "node:assert/strict";
import { ConnectionError, Interval, Range, sql, TimeoutError, TransactionError } from "../mod.ts";
import { anyText, fc } from "./support/fast_check.ts";
import { startProxy } from "./support/proxy.ts";
import { shielded, testEachQueryable } from "./support/queryables.ts";
import {
  admin,
  delay,
  eventually,
  failure,
  newClient,
  newGate,
  newPool,
  newTable,
  tempFolder,
  temporary,
  terminate,
} from "./support/server.ts";

const ENDLESS = "COPY (SELECT generate_series(1, 1e12), repeat('x', 100)) TO STDOUT";
const textOf = (stream) => new Response(stream).text();
const never = () => new Promise(() => {});

testEachQueryable("copy: data goes in and comes out", async (db) => {
  await db.queryArray`CREATE TEMP TABLE t (n int, s text)`;
  using folder = tempFolder();
  Deno.writeTextFileSync(`${folder.path}/in.tsv`, "1\tfile\n");
  const sources = [
    (await Deno.open(`${folder.path}/in.tsv`)).readable,
    ["2\t\ud83d", "\ude00", new TextEncoder().encode("é\n")],
    (async function* () {
      yield "3\tasync\n";
    })(),
    `4\t${"x".repeat(600_000)}\n`,
    [],
  ];
  const counts = [];
  for (const source of sources) counts.push(await db.copyFrom("COPY t FROM STDIN", source));
  assert.deepEqual(counts, [1, 1, 1, 1, 0]);
  assert.equal(await db.copyRows("t", ["s", "n"], [["row", 5], { n: 6, s: null, other: 1 }]), 2);
  assert.ok(
    await textOf(db.copyTo(sql`COPY ${sql.identifier("t")} TO STDOUT`)) ===
      `1\tfile\n2\t😀é\n3\tasync\n4\t${"x".repeat(600_000)}\n5\trow\n6\t\\N\n`,
  );
});

testEachQueryable(
  "copy: every way out leaves the connection usable, and nothing stored",
  async (db) => {
    await db.queryArray`CREATE TEMP TABLE t (n int)`;
    const copyIn = (source, options) =>
      shielded(db, (db) => db.copyFrom("COPY t FROM STDIN", source, options));
    const mine = new Error("mine");
    let stopped = 0;
    function* endless(first) {
      try {
        for (yield first;;) yield "1\n".repeat(10_000);
      } finally {
        stopped++;
      }
    }
    const stalled = () =>
      new ReadableStream({
        start: (c) => c.enqueue("1\n"),
        pull: never,
        cancel: () => void stopped++,
      });
    const exits = {
      badLastRow: () => assert.rejects(copyIn(["1\n".repeat(100_000), "x\n"]), { code: "22P02" }),
      badFirstRow: () => assert.rejects(copyIn(endless("x\n")), { code: "22P02" }),
      sourceThrows: () =>
        assert.rejects(
          copyIn(ReadableStream.from([0, 1].values().map((n) => n ? assert.fail(mine) : "1\n"))),
          mine,
        ),
      badChunk: () => assert.rejects(copyIn([[1]]), /copyRows/),
      noTable: () =>
        assert.rejects(shielded(db, (db) => db.copyFrom("COPY absent FROM STDIN", stalled())), {
          code: "42P01",
        }),
      stalledSource: () => assert.rejects(copyIn(stalled(), { timeout: 30 }), TimeoutError),
      busySource: () => assert.rejects(copyIn(endless("1\n"), { timeout: 30 }), TimeoutError),
      notCopy: () => assert.rejects(db.copyFrom("INSERT INTO t VALUES (1)", []), /FROM STDIN/),
      wrongWay: () => assert.throws(() => db.copyTo("COPY t FROM STDIN"), /TO STDOUT/),
      neverRead: () => db.copyTo(ENDLESS),
      async readerCancels() {
        for await (const _ of db.copyTo(ENDLESS)) break;
      },
      readerTimesOut: () =>
        assert.rejects(
          db.copyTo(ENDLESS, { timeout: 30 }).pipeTo(new WritableStream()),
          TimeoutError,
        ),
      errorMidway: () =>
        assert.rejects(
          shielded(db, (db) =>
            textOf(
              db.copyTo("COPY (SELECT 1 / (9999 - n) FROM generate_series(1, 9999) n) TO STDOUT"),
            )),
          { code: "22012" },
        ),
    };
    for (const [name, exit] of Object.entries(exits)) {
      await exit();
      assert.equal(await db.queryValue`SELECT count(*)::int FROM t`, 0, name);
    }
    assert.equal(stopped, 4);
  },
);

/** Waits until a count has stopped rising, and gives it. */
async function plateau(count) {
  let last;
  await eventually(async () => {
    last = count();
    await delay(200);
    return last > 0 && last === count();
  });
  return last;
}

Deno.test("copyTo: a slow reader stops the socket from being read", async () => {
  await using proxy = startProxy();
  proxy.recording = false;
  await using client = newClient({ port: proxy.port });
  const reader = client.copyTo(ENDLESS).getReader();
  await reader.read();
  const stalledAt = await plateau(() => proxy.bytes.down);
  await assert.rejects(client.queryArray`SELECT 1`, /copyTo streams/);
  while (proxy.bytes.down === stalledAt) await reader.read();
  await client.end();
  await assert.rejects(async () => {
    for (;;) await reader.read();
  }, ConnectionError);
});

Deno.test("copyFrom: a slow server stops the source from being read", async () => {
  await using gate = await newGate();
  await using table = await newTable(`s text CHECK (${gate.wait}::text = '')`);
  await using client = newClient();
  let chunks = 0;
  let isDone = false;
  const line = `${"x".repeat(50_000)}\n`;
  const copied = client.copyFrom(
    `COPY ${table} FROM STDIN`,
    (function* () {
      for (; !isDone; chunks++) yield line;
    })(),
  );
  await plateau(() => chunks);
  isDone = true;
  await gate.open();
  assert.equal(await copied, chunks);
});

Deno.test("copy: between two connections, but never from a client into itself", async () => {
  await using table = await newTable();
  await using pool = newPool({ size: 2 });
  await using client = newClient();
  const pipe = (db) =>
    db.copyFrom(
      `COPY ${table} FROM STDIN`,
      db.copyTo("COPY (SELECT generate_series(1, 200000)) TO STDOUT"),
    );
  assert.equal(await pipe(pool), 200_000);
  await assert.rejects(pipe(client), /streams on this connection/);
  await assert.rejects(
    client.copyRows(table.name, ["n"], client.cursor`SELECT 1 AS n`),
    /streams on this connection/,
  );
  const [, count] = await Promise.all([
    client.copyRows(table.name, ["n"], [[0]]),
    client.queryValue(`SELECT count(*)::int FROM ${table}`),
  ]);
  assert.equal(count, 200_001);
});

Deno.test("copy: a lost connection settles it, and a failed copy ends a manual transaction", async () => {
  await using table = await newTable();
  await using client = newClient();
  async function* killer() {
    yield [1];
    await terminate(client.session.pid);
    await never();
  }
  await assert.rejects(client.copyRows(table.name, ["n"], killer()), ConnectionError);
  await client.queryArray`SELECT 1`;
  await assert.rejects(
    client.copyTo(ENDLESS).pipeTo(
      new WritableStream({
        write: () => admin("SELECT pg_terminate_backend($1)", [client.session.pid]),
      }),
    ),
    ConnectionError,
  );

  const tx = client.createTransaction("t");
  await tx.begin();
  await assert.rejects(tx.copyFrom(`COPY ${table} FROM STDIN`, ["x\n"]), TransactionError);
  assert.deepEqual(await client.queryColumn(`TABLE ${table}`), []);
});

const date = fc.date({
  min: new Date("-003000-01-01"),
  max: new Date("+099999-01-01"),
  noInvalidDate: true,
});
const BINARY_COLUMNS = {
  bool: fc.boolean(),
  int2: fc.integer({ min: -32768, max: 32767 }),
  int4: fc.integer(),
  int8: fc.oneof(fc.maxSafeInteger(), fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })),
  float8: fc.double(),
  text: fc.oneof(
    anyText,
    fc.constantFrom("\\N", "\\.", 5, true, [1], { a: 1 }, new Date(0), Uint8Array.of(1)),
  ),
  "char(200)": anyText,
  bytea: fc.uint8Array(),
  uuid: fc.uuid(),
  json: fc.record({ a: anyText }),
  jsonb: fc.oneof(fc.record({ a: anyText }), fc.integer()),
  "timestamp(1)": date,
  timestamptz: date,
};
const TEXT_COLUMNS = {
  bool: fc.constantFrom(true, "yes", 0),
  int4: fc.constantFrom(1, " 2 ", 3n),
  timestamptz: fc.oneof(date, fc.constantFrom("2024-01-01", Infinity)),
  bytea: fc.constantFrom("\\x01", Uint8Array.of(92)),
};
const OTHER_COLUMNS = {
  numeric: fc.double({ noDefaultInfinity: true }),
  float4: fc.float(),
  date,
  "text[]": fc.array(fc.option(anyText)),
  interval: fc.constant(new Interval({ days: -1 })),
  int4range: fc.constant(new Range(1, 5)),
  hstore: fc.dictionary(anyText, anyText).map(sql.hstore),
};

for (
  const [format, columns] of [["binary", BINARY_COLUMNS], ["binary, then text", TEXT_COLUMNS], [
    "text",
    OTHER_COLUMNS,
  ]]
) {
  Deno.test(`copyRows: stores what INSERT stores (${format})`, async () => {
    await using proxy = startProxy();
    await using client = newClient({ port: proxy.port });
    const names = Object.keys(columns).map((type) => `a "${type}"`);
    const definition = sql.join(
      Object.keys(columns).map((type, i) => sql`${sql.identifier(names[i])} ${sql.unsafe(type)}`),
    );
    await client.queryArray`CREATE TEMP TABLE "the table" (${definition})`;
    const drain = async () =>
      (await client.queryArray({ text: 'DELETE FROM "the table" RETURNING *', rawText: true }))
        .rows.map((row) => JSON.stringify(row)).sort();
    const row = fc.tuple(...Object.values(columns).map((values) => fc.option(values)));
    await fc.assert(
      fc.asyncProperty(fc.array(row, { minLength: 1, maxLength: 6 }), async (rows) => {
        await client.queryArray`INSERT INTO "the table" VALUES ${sql.join(rows.map(sql.list))}`;
        const inserted = await drain();
        assert.equal(await client.copyRows(["pg_temp", "the table"], names, rows), rows.length);
        assert.deepEqual(await drain(), inserted);
      }),
    );
    assert.equal([...new Set(proxy.sent().match(/(?<=FORMAT )\w+/g))].join(", then "), format);
  });
}

Deno.test("copyRows: a bad row is named with its column, and nothing is stored", async () => {
  await using table = await newTable("n int2 NOT NULL, s varchar(3), j jsonb");
  await using client = newClient();
  const good = Array.from({ length: 20_000 }, () => [1, "a\nb", {}]);
  const cases = [
    [[40_000, "a", {}], 'column "n": value "40000" is out of range'],
    [[1.5, "a", {}], 'column "n": invalid input syntax'],
    [[null, "a", {}], 'column "n": null value'],
    [[1, "long", {}], 'column "s": value too long'],
    [[1, "\0", {}], 'column "s": text cannot hold a zero byte'],
    [[1, "a", "{"], 'column "j": invalid input syntax'],
    [[1, "a", { big: 1n }], 'column "j": Do not know how'],
    [[1, "a"], 'column "j": it has 2 values'],
    [{ n: 1, j: {} }, 'column "s": the row has no such key'],
  ];
  for (const [bad, expected] of cases) {
    const { message } = await failure(
      client.copyRows(table.name, ["n", "s", "j"], [...good, bad, good[0]]),
    );
    assert.ok(message.startsWith(`Cannot copy row 20001, ${expected}`), message);
  }
  await assert.rejects(client.copyRows(table.name, [], []), /columns/);
  await assert.rejects(client.copyRows(table.name, ["nope"], []), { code: "42703" });
  assert.deepEqual(await table.values(), []);
});

Deno.test("copy: a rollback stops a stalled source or a half-read stream", async () => {
  await using table = await newTable();
  await using pool = newPool({ size: 1 });
  const stalled = [
    (tx) => tx.copyFrom(`COPY ${table} FROM STDIN`, new ReadableStream()),
    (tx) => tx.copyRows(table.name, ["n"], new ReadableStream()),
  ];
  for (const copy of stalled) {
    await assert.rejects(
      pool.transaction((tx) => Promise.all([copy(tx), delay(30).then(() => assert.fail("mine"))])),
      /mine/,
    );
  }
  using client = await pool.connect();
  const tx = client.createTransaction("t");
  await tx.begin();
  await tx.copyTo(ENDLESS).getReader().read();
  await assert.rejects(tx.commit(), /copyTo streams/);
  await tx.rollback();
  assert.equal(await client.queryValue`SELECT 1`, 1);
});

Deno.test("copy: one that stalls with calls behind it fails, and nothing hangs or half commits", async () => {
  await using table = await newTable();
  const copyIn = `COPY ${table} FROM STDIN`;
  const scenarios = [
    (db) => db.copyFrom(copyIn, new ReadableStream({ pull: () => db.queryValue`SELECT 1` })),
    (db) => db.copyFrom(copyIn, new ReadableStream({ pull: () => db.transaction(() => {}) })),
    (db) =>
      db.transaction((tx) =>
        Promise.all([
          tx.copyFrom(copyIn, new ReadableStream()),
          tx.queryArray(`INSERT INTO ${table} VALUES (1)`),
        ])
      ),
    async (db) => {
      const reader = db.copyTo(ENDLESS).getReader();
      reader.read();
      await new Promise((resolve) => queueMicrotask(() => queueMicrotask(resolve)));
      await db.queryArray`SELECT 1`;
      for (;;) await reader.read();
    },
  ];
  await Promise.all(scenarios.map(async (scenario) => {
    await using client = newClient();
    await assert.rejects(scenario(client), /stalled while other calls waited/);
  }));
  assert.deepEqual(await table.values(), []);
});

Deno.test("copy: a release in a raw transaction stops a stalled source", async () => {
  await using table = await newTable();
  await using pool = newPool({ size: 1 });
  const client = await pool.connect();
  client.queryArray("BEGIN");
  const copy = failure(client.copyFrom(`COPY ${table} FROM STDIN`, new ReadableStream()));
  client.release();
  assert.match((await copy).message, /rolled back/);
  assert.equal(await pool.queryValue`SELECT 1`, 1);
});

Deno.test("copyTo: a timeout after the server has finished says that it may have run", async () => {
  await using table = await temporary(
    "TABLE",
    "AS SELECT repeat('x', 100) FROM generate_series(1, 2000)",
  );
  await using client = newClient();
  const reader = client.copyTo(`COPY (DELETE FROM ${table} RETURNING *) TO STDOUT`, {
    timeout: 1_000,
  }).getReader();
  await reader.read();
  const error = await failure(reader.closed);
  assert.equal(error.mayHaveRun, (await admin(`TABLE ${table}`)).length === 0);
});

Deno.test("copyRows: an abort between its two COPYs stores nothing", async () => {
  await using table = await newTable();
  const controller = new AbortController();
  await using client = newClient({ controls: { onNotice: () => controller.abort() } });
  await client.queryArray(`
    CREATE FUNCTION pg_temp.tell() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE 'done'; RETURN NULL; END $$;
    CREATE TRIGGER tell AFTER INSERT ON ${table} EXECUTE FUNCTION pg_temp.tell()`);
  const copy = (tx) =>
    failure(tx.copyRows(table.name, ["n"], [[1], [2], ["3"]], { signal: controller.signal }));
  await assert.rejects(client.transaction(copy), TransactionError);
  assert.deepEqual(await table.values(), []);
});
