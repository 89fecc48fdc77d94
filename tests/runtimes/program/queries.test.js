import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createReadStream, createWriteStream, readFileSync, writeFileSync } from "node:fs";
import { pipeline } from "node:stream/promises";
import { test } from "node:test";
import { ConnectionError, sql, TimeoutError } from "@howdah/postgres";
import { newFolder, withClient, withPool } from "./support.js";

const upTo = (length) => Array.from({ length }, (_, n) => n);

test("values come back as they went, before and after a statement is prepared", async () => {
  const values = {
    bool: true,
    int4: -7,
    int8: 2n ** 63n - 1n,
    float4: 3.14,
    numeric: "1.50",
    text: "\ufeffZoë 東京 🐘",
    bytea: Uint8Array.of(0, 92, 255),
    timestamptz: new Date("0044-03-15T12:00:00.123Z"),
    jsonb: { a: [1, null, "é"] },
    "int4[]": [[1, null], [3, 4]],
    "text[]": ['a"b', "NULL", null],
  };
  await withClient({}, async (db) => {
    for (const [type, value] of Object.entries(values)) {
      for (const _ of upTo(4)) {
        assert.deepEqual(await db.queryValue(`SELECT $1::${type}`, [value]), value, type);
      }
    }
    // A small Buffer is a view of a shared pool.
    assert.equal(await db.queryValue`SELECT encode(${Buffer.from("ab")}, 'hex')`, "6162");
    await assert.rejects(db.queryValue`SELECT ${new Set([1])}::jsonb`, /a Set/);
  });
});

test("large values cross in both directions at once", async () => {
  const bytes = new Uint8Array(4_000_000).map((_, i) => i % 251);
  for (const mode of ["disable", "verify-full"]) {
    await withClient({ tls: { mode } }, async (db) => {
      const echoes = await Promise.all(upTo(4).map(() => db.queryValue`SELECT ${bytes}::bytea`));
      for (const echo of echoes) assert.equal(Buffer.compare(echo, bytes), 0);
    });
  }
});

test("a pool runs each write once, in transactions and batches too", () =>
  withPool(async (pool) => {
    await pool.queryArray`CREATE TABLE ledger (n int PRIMARY KEY)`;
    const insert = (n) => sql`INSERT INTO ledger VALUES (${n})`;
    const ways = [
      (n) => pool.queryArray(insert(n)),
      (n) => pool.transaction((tx) => tx.queryArray(insert(n))),
      (n) => pool.batch([insert(n)]),
    ];
    await Promise.all(upTo(600).map((n) => ways[n % 3](n)));
    await assert.rejects(pool.batch([insert(600), insert(0)]), { code: "23505" });
    assert.deepEqual(await pool.queryColumn`SELECT n FROM ledger ORDER BY n`, upTo(600));
    assert.equal(pool.stats.lent, 0);
  }));

test("a lost connection fails its query, and the next one reconnects", async () => {
  for (const mode of ["disable", "verify-full"]) {
    await withClient({ tls: { mode } }, async (db) => {
      const pid = await db.queryValue`SELECT pg_backend_pid()`;
      await assert.rejects(db.queryArray`SELECT pg_terminate_backend(${pid})`, ConnectionError);
      assert.notEqual(await db.queryValue`SELECT pg_backend_pid()`, pid);
    });
  }
});

test("a timeout and a signal cancel the statement", () =>
  withClient({}, async (db) => {
    const pid = await db.queryValue`SELECT pg_backend_pid()`;
    const text = "SELECT pg_sleep(600)";
    await assert.rejects(db.queryArray({ text, timeout: 100 }), TimeoutError);
    const signal = AbortSignal.timeout(100);
    await assert.rejects(db.queryArray({ text, signal }), (error) => error === signal.reason);
    assert.equal(await db.queryValue`SELECT pg_backend_pid()`, pid);
  }));

test("a cursor reads every row, and can be left early", () =>
  withPool(async (pool) => {
    const rows = () => pool.cursor`SELECT generate_series(0, 24999) AS n`;
    assert.deepEqual(await Array.fromAsync(rows(), ({ n }) => n), upTo(25_000));
    for await (const _ of rows()) break;
    assert.equal(pool.stats.lent, 0);
  }));

test("COPY works with Node's streams", () =>
  withPool(async (pool) => {
    const folder = newFolder();
    const text = upTo(100_000).map((n) => `${n}\tZoë ${n}\n`).join("");
    writeFileSync(`${folder}/in`, text);
    await pool.queryArray`CREATE TABLE copied (n int, name text)`;
    const source = createReadStream(`${folder}/in`);
    assert.equal(await pool.copyFrom("COPY copied FROM STDIN", source), 100_000);
    assert.equal(await pool.copyRows("copied", ["n", "name"], [[100_000, "a\tb"]]), 1);
    const out = pool.copyTo("COPY (SELECT * FROM copied ORDER BY n) TO STDOUT");
    await pipeline(out, createWriteStream(`${folder}/out`));
    assert.ok(readFileSync(`${folder}/out`, "utf8") === `${text}100000\ta\\tb\n`);
    await assert.rejects(pool.copyFrom("COPY copied FROM STDIN", ["x\ty\n"]), { code: "22P02" });
  }));

test("a subscription outlives its connection", () =>
  withPool(async (pool) => {
    const back = Promise.withResolvers();
    const subscription = await pool.listen("news", { onReconnect: back.resolve });
    const messages = subscription[Symbol.asyncIterator]();
    await pool.notify("news", "one");
    assert.equal((await messages.next()).value.payload, "one");
    await withClient({}, (db) =>
      db.queryArray`SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
        WHERE application_name = 'listener'`);
    await back.promise;
    await withClient({}, (db) =>
      db.notify("news", "two"));
    assert.equal((await messages.next()).value.payload, "two");
    await subscription.close();
  }, { applicationName: "listener" }));
