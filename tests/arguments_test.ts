import assert from "node:assert/strict";
import { Range, sql } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { failure, newClient, newTable, plain, warm } from "./support/server.ts";

Deno.test("arguments: every holder of bytes is a bytea, wherever it is passed", async () => {
  await using client = newClient();
  await using table = await newTable("b bytea, list bytea[]");
  const whole = Uint8Array.of(9, 1, 2, 9);
  const shared = new SharedArrayBuffer(2);
  new Uint8Array(shared).set([1, 2]);
  const holders = [
    whole.slice(1, 3).buffer,
    shared,
    new DataView(whole.buffer, 1, 2),
    new Uint8ClampedArray(whole.buffer, 1, 2),
  ];
  const bytes = Uint8Array.of(1, 2);
  for (const holder of holders) {
    for (
      const { rows } of await warm(client, "SELECT $1::bytea, $2::bytea[]", [holder, [holder]])
    ) {
      assert.deepEqual(rows, [[bytes, [bytes]]]);
    }
    await client.copyRows(table.name, ["b"], [[holder]]);
    await client.copyRows(table.name, ["b", "list"], [[holder, [holder]]]);
  }
  assert.deepEqual(await table.values(), new Array(8).fill(bytes));

  const changing = bytes.slice().buffer;
  const sent = client.queryValue`SELECT ${changing}::bytea`;
  new Uint8Array(changing).fill(0);
  assert.deepEqual(await sent, bytes);
});

class Money {
  #cents = 5;
  add(cents) {
    this.#cents += cents;
  }
}

const LOSSY = [
  [new Set([1, 2]), /a Set.*\[\.\.\.value\]/],
  [new Map([[1, 2]]), /a Map.*Object\.fromEntries/],
  [Promise.resolve(1), /a Promise.*await/],
  [{ then() {} }, /await/],
  [new WeakSet(), /a WeakSet/],
  [new WeakRef({}), /deref/],
  [[1].values(), /Iterator.*\[\.\.\.value\]/],
  [(async function* () {})(), /Array\.fromAsync/],
  [/a/, /a RegExp.*source/],
  [Object.assign(new Error("lost"), { code: 1 }), /an Error.*message/],
  [new Blob(["a"]), /a Blob.*bytes\(\)/],
  [new Response("a"), /a Response/],
  [new Headers({ a: "b" }), /Headers/],
  [new URLSearchParams("a=b"), /String\(value\)/],
  [new Intl.Locale("en"), /Locale/],
  [Object.create({ a: 1 }), /toJSON/],
  [new Money(), /a Money.*toJSON/],
];

Deno.test("arguments: a value whose content would be lost is refused, with a remedy", async () => {
  await using client = newClient();
  await using table = await newTable("t text");
  const places = [
    (value) => client.queryArray`SELECT ${value}::text`,
    (value) => client.queryArray("SELECT $v::text[]", { v: [[value]] }),
    (value) => client.queryArray`SELECT ${{ deep: [{ value }] }}::jsonb`,
    (value) => client.queryArray`SELECT ${{ toJSON: () => ({ value }) }}::jsonb`,
    (value) => client.queryArray`SELECT ${new Range(value, null)}::text`,
    (value) => client.batch([sql`INSERT INTO ${sql.identifier(table.name)} VALUES (${value})`]),
    (value) => Array.fromAsync(client.cursor`SELECT ${value}::text`),
    (value) => client.copyRows(table.name, ["t"], [["kept?"], [value]]),
    (value) => client.notify("channel", value),
    (value) => sql.json(value),
    (value) => sql.literal(value),
    (value) => sql.row([value]),
    (value) => sql.hstore({ value }),
  ];
  for (const [value, remedy] of LOSSY) {
    for (const place of places) {
      await assert.rejects(async () => await place(value), (error) => {
        assert.ok(error instanceof TypeError, `${place}: ${error}`);
        assert.match(error.message, remedy);
        return true;
      });
    }
  }
  assert.deepEqual(await table.values(), []);

  const moved = new Uint8Array(2);
  moved.buffer.transfer();
  for (
    const [value, remedy] of [
      [() => 1, /call it/],
      [Symbol("a"), /symbol/],
      [new Float32Array(2), /Array\.from/],
      [moved, /transferred/],
      [{ digest: new ArrayBuffer(2) }, /ArrayBuffer at "digest"/],
      [{ id: 1n }, /String\(value\)/],
    ]
  ) await assert.rejects(places[0](value), remedy);
});

Deno.test("arguments: what JSON shows whole is still sent, and wrappers mean their value", async () => {
  await using client = newClient();
  class Empty {
    describe() {}
  }
  class Point {
    x = 1;
    get y() {
      return 2;
    }
  }
  const url = new URL("https://example.com/a");
  for (
    const [value, text] of [
      [{}, "{}"],
      [Object.create(null), "{}"],
      [new Empty(), "{}"],
      [new Point(), '{"x":1}'],
      [Object.assign(new Set([1]), { toJSON: () => [1] }), "[1]"],
      [{ url, n: Object(1), skipped: undefined }, '{"url":"https://example.com/a","n":1}'],
      [Object.assign(new Error(), { message: "kept" }), '{"message":"kept"}'],
      [url, url.href],
      [Object("a"), "a"],
      [Object(5n), "5"],
    ]
  ) assert.equal(await client.queryValue`SELECT ${value}::text`, text);
});

Deno.test("arguments: a record of columns or names must have its keys", async () => {
  await using client = newClient();
  const row = new Map([["size", 1]]);
  for (const build of [sql.insert, sql.set]) {
    assert.throws(() => build(row, ["size"]), /a Map: pass Object\.fromEntries/);
    assert.throws(() => build(Promise.resolve({ a: 1 }), ["a"]), /await/);
  }
  assert.throws(() => sql.row(new Set([1])), /a Set/);
  assert.throws(() => sql.hstore(new Headers({ a: "b" })), /Object\.fromEntries/);
  await assert.rejects(client.queryArray("SELECT $size", row), /a Map/);
  class Rider {
    get name() {
      return "Asha";
    }
  }
  assert.deepEqual(sql.insert(new Rider(), ["name"]).args, ["Asha"]);
});

Deno.test("arguments: strictArguments refuses undefined, and only that", async () => {
  await using client = newClient({ controls: { strictArguments: true } });
  await using table = await newTable();
  for (
    const call of [
      client.queryArray`SELECT ${1}::int, ${undefined}::int`,
      client.queryArray("SELECT $a::int", { a: undefined }),
      client.queryArray`SELECT ${[[1, undefined]]}::int[]`,
      client.batch([sql`SELECT ${undefined}::int`]),
      Array.fromAsync(client.cursor`SELECT ${undefined}::int`),
    ].map(failure)
  ) assert.match((await call).message, /argument \$\d: undefined .*strictArguments/);
  await assert.rejects(client.copyRows(table.name, ["n"], [{ n: undefined }]), /row 1.*undefined/);
  const name = sql.identifier(table.name);
  await client.queryArray`INSERT INTO ${name} ${sql.insert([{ n: undefined }, { n: null }])}`;
  assert.deepEqual(await table.values(), [null, null]);
});

Deno.test("arguments: a date that was read goes back as the same day in any zone", async () => {
  await using table = await newTable("day date, at timestamp");
  for (const TZ of ["America/New_York", "Asia/Tokyo"]) {
    const { stdout } = await runProgram(
      `await using client = new howdah.Client(${JSON.stringify(plain)});
      const seen = new Set();
      for (let i = 0; i < 4; i++) {
        const [[day, [item]]] = (await client.queryArray(
          "SELECT $1::date, ARRAY[$1::date]", ["2024-06-01"])).rows;
        seen.add(await client.queryValue\`SELECT \${day}::date::text\`);
        seen.add(await client.queryValue\`SELECT (\${[item]}::date[])[1]::text\`);
        await client.copyRows("${table}", ["day"], [[day]]);
        await client.copyRows("${table}", ["at"], [[day]]);
      }
      const stored = "SELECT coalesce(day, at::date)::text FROM ${table}";
      for (const text of await client.queryColumn(stored)) seen.add(text);
      // In New York this is midnight UTC too, but it is an evening.
      seen.add(await client.queryValue\`SELECT \${new Date(2024, 5, 1, 20)}::date::text\`);
      console.log([...seen].join());`,
      { env: { TZ } },
    );
    assert.equal(stdout.trim(), "2024-06-01");
  }
});

Deno.test("arguments: sql.literal gives back its text, under either string syntax", async () => {
  const texts = ["", "it's", "back\\slash\\", "\\'; SELECT 1; --", "$$ $a$ $1", "a\nb\r\t", "🐘"];
  for (const standard_conforming_strings of ["on", "off"]) {
    await using client = newClient({ options: { standard_conforming_strings } });
    for (const text of texts) {
      const literal = sql.literal(text);
      assert.equal(await client.queryValue`SELECT${literal}`, text);
      await client.queryArray`DO $$ BEGIN SET my.text = ${literal}; END $$`;
      assert.equal(await client.queryValue`SHOW my.text`, text);
    }
    const values = [null, -5, [1, null], Uint8Array.of(1), sql.json(["a"])].map(sql.literal);
    const [none, n, list, bytes, json] = values;
    const { rows } = await client
      .queryArray`SELECT ${none}, 1-${n}, ${list}::int[], ${bytes}::bytea, ${json}::json`;
    assert.deepEqual(rows, [[null, 6, [1, null], Uint8Array.of(1), ["a"]]]);
  }
  assert.throws(() => sql.literal(undefined), /pass null/);
  assert.throws(() => sql.literal("a\0"), /zero byte/);
});
