import assert from "node:assert/strict";
import { cacheQueries, MemoryStorage } from "../../addons/cache/mod.ts";
import { PostgresError, sql, TimeoutError } from "../../mod.ts";
import { anyText, fc } from "../support/fast_check.ts";
import {
  captureLog,
  eventually,
  failure,
  newClient,
  newGate,
  newPool,
  newTable,
} from "../support/server.ts";

const TTL = "-- @cache-ttl 60\n";

/** A pool or client whose `sent` counts the statements that get past the cache. */
function cached(options, open = (settings) => newPool({}, settings)) {
  const count = (query, next) => {
    db.sent++;
    return next(query);
  };
  const db = open({ controls: { interceptors: [cacheQueries(options), count] } });
  return Object.assign(db, { sent: 0 });
}

async function isCached(db, ...query) {
  await db.queryArray(...query);
  const before = db.sent;
  await db.queryArray(...query);
  return db.sent === before;
}

function stopClock() {
  const { now } = Date;
  let time = now();
  Date.now = () => time;
  return { advance: (ms) => time += ms, [Symbol.dispose]: () => Date.now = now };
}

Deno.test("cache: a hit equals the miss, until the time is up", async () => {
  for (const storage of [undefined, new Map()]) {
    using clock = stopClock();
    await using db = cached({ storage });
    const run = () => db.queryObject("-- @cache-ttl 1.5\nSELECT random(), $1::int[] a", [[1]]);
    const miss = await run();
    clock.advance(1_499);
    assert.deepEqual(await run(), miss);
    clock.advance(1);
    assert.notDeepEqual((await run()).rows, miss.rows);
  }
});

Deno.test("cache: directives count in real line comments only", async () => {
  await using db = cached();
  const ttl = "-- @cache-ttl 60";
  const real = [
    `\n  --@cache-ttl\t60 \r\nSELECT 1`,
    `/* it's */ SELECT 1 ${ttl}`,
    `SELECT '\\' AS "it's", 1 AS a$b$, E'\\'' ${ttl}`,
    `SELECT name'\\' ${ttl}`,
  ];
  const unreal = [
    "SELECT 1",
    "-- @cache-ttl 0\nSELECT 1",
    "-- @cache-key a\nSELECT 1",
    "-- not @cache-ttl 60\nSELECT 1",
    `SELECT '\n${ttl}\n'`,
    `SELECT E'\\'\n${ttl}\n'`,
    `SELECT E'a'\n'\\'\n${ttl}\n'`,
    `SELECT $a$ $$\n${ttl}\n$a$`,
    `SELECT 1 AS "\n${ttl}\n"`,
    `/* /* */\n${ttl}\n*/ SELECT 1`,
  ];
  for (const text of real) assert.equal(await isCached(db, text), true, text);
  for (const text of unreal) assert.equal(await isCached(db, text), false, text);
  await fc.assert(
    fc.asyncProperty(anyText, async (text) => {
      const literal = await db.queryValue`SELECT quote_literal(${`${text}\n${ttl}\n`}::text)`;
      assert.equal(await isCached(db, `SELECT ${literal}`), false);
      assert.equal(await isCached(db, `SELECT ${literal} ${ttl}`), true);
    }),
    { numRuns: 40 },
  );
});

Deno.test("cache: a bad directive or option is refused before anything runs", async () => {
  await using db = cached();
  const cases = {
    "-- @cache-ttl": /@cache-ttl takes a number of seconds/,
    "-- @cache-ttl -1": /number of seconds/,
    "-- @cache-ttl 5m": /number of seconds/,
    "-- @cache-tll 5": /@cache-tll is not @cache-ttl/,
    [`${TTL}${TTL}`]: /given twice/,
    [`${TTL}-- @cache-key user:$1`]: /@cache-key takes a key with no \$/,
    [`${TTL}-- @cache-discard-empty yes`]: /true or false/,
  };
  for (const [comment, message] of Object.entries(cases)) {
    await assert.rejects(db.queryArray(`${comment}\nSELECT 1`), message);
  }
  assert.equal(db.sent, 0);
  await assert.rejects(db.queryArray(`${TTL}SELECT $1`, [{ n: 1n }]), /Cannot encode argument \$1/);
  assert.throws(() => cacheQueries({ storage: {} }), /get and set/);
  assert.throws(() => cacheQueries({ onError: true }), /onError/);
  assert.throws(() => new MemoryStorage({ maxBytes: NaN }), /maxBytes must be 1 or more/);
});

Deno.test("cache: whatever shapes the result keeps entries apart, under any key", async () => {
  await using plain = newClient();
  class Secret {
    #text;
    constructor(text) {
      this.#text = text;
    }
    toJSON = () => this.#text;
  }
  const values = [1, "1", 1n, null, "null", [1], "{1}", { a: 1 }, { a: '"\\' }, Uint8Array.of(1)];
  values.push(new Date(0), new Date(1), new Secret("a"), new Secret("b"), sql.json("c"));
  const variants = [
    ...values.map((value) => ({ args: [value] })),
    { camelCase: true },
    { fields: ["a", "b"] },
    { fields: ["b", "a"] },
    { rawText: true },
    { encoder: () => "x" },
    { encoder: () => "y" },
    { encoder: () => Uint8Array.of(122) },
  ];
  for (const key of ["", "-- @cache-key fixed\n"]) {
    await using db = cached();
    const text = `${TTL}${key}SELECT $1::text AS the_value, 1 AS n`;
    for (const variant of variants) {
      const query = { text, args: [1], ...variant };
      const expected = await plain.queryObject(query);
      assert.deepEqual(await db.queryObject(query), expected);
      assert.deepEqual(await db.queryObject(query), expected);
    }
    assert.equal(db.sent, variants.length);
    assert.deepEqual(await db.queryRows(text, [1]), [{ the_value: "1", n: 1 }]);
    assert.deepEqual((await db.queryArray(text, [1])).rows, [["1", 1]]);
  }
});

Deno.test("cache: arguments are read at the call", async () => {
  await using db = cached();
  const text = `${TTL}SELECT $1::int[], $2::bytea`;
  const args = [[1], Uint8Array.of(1)];
  const pending = db.queryArray(text, args);
  args[0][0] = args[1][0] = 2;
  assert.deepEqual((await pending).rows, [[[1], Uint8Array.of(1)]]);
});

Deno.test("cache: @cache-key names the entry, so that it can be deleted", async () => {
  const storage = new Map();
  await using db = cached({ storage, keyPrefix: "shop:" });
  const hashed = `${TTL}-- @cache-key a/$bodyHash/$valueHash\nSELECT $1::int`;
  await db.queryArray(hashed, [1]);
  await db.queryArray(hashed, [2]);
  await db.queryArray(`${hashed} + 1`, [1]);
  for (const key of storage.keys()) assert.match(key, /^shop:a\/[\da-f]{64}\/[\da-f]{64}$/);
  const [first, otherValue, otherBody] = [...storage.keys()].map((key) => key.split("/"));
  assert.deepEqual([otherValue[1], otherBody[2]], first.slice(1));

  const lucky = () => db.queryValue(`${TTL}-- @cache-key lucky number\nSELECT random()`);
  const before = await lucky();
  assert.equal(await lucky(), before);
  assert.ok(storage.delete("shop:lucky number"));
  assert.notEqual(await lucky(), before);
});

Deno.test("cache: @cache-discard-empty keeps only results with rows", async () => {
  await using db = cached();
  const text = (discard) => `${TTL}-- @cache-discard-empty ${discard}\nSELECT 1 WHERE $1`;
  assert.equal(await isCached(db, text(true), [false]), false);
  assert.equal(await isCached(db, text(true), [true]), true);
  assert.equal(await isCached(db, text(false), [false]), true);
  assert.equal(await isCached(db, `${TTL}SELECT 1 WHERE false`), true);
});

Deno.test("cache: a transaction neither reads nor writes it", async () => {
  const storage = new Map();
  await using client = cached({ storage }, newClient);
  const text = `${TTL}SELECT random()`;
  const inEachKind = async () => [
    await client.transaction((transaction) => transaction.queryValue(text)),
    (await client.batch([text]))[0].rows[0].random,
    (await Promise.all(["BEGIN", text, "COMMIT"].map((q) => client.queryArray(q))))[1].rows[0][0],
  ];
  await inEachKind();
  assert.equal(storage.size, 0);
  const outside = await client.queryValue(text);
  await client.queryObject(text);
  const entries = [...storage.values()];
  assert.equal(new Set([outside, ...await inEachKind(), ...await inEachKind()]).size, 7);
  assert.deepEqual([...storage.values()], entries);
});

Deno.test("cache: a write is neither kept nor shared", async () => {
  await using table = await newTable();
  await using db = cached();
  const insert = () => db.queryArray(`${TTL}INSERT INTO ${table} VALUES (1) RETURNING n`);
  await Promise.all([insert(), insert()]);
  await insert();
  assert.deepEqual(await table.values(), [1, 1, 1]);
});

Deno.test("cache: concurrent misses run once, and no caller sees another's changes", async () => {
  for (const open of [undefined, newClient]) {
    await using db = cached({}, open);
    const text = `${TTL}SELECT '{"a": [1]}'::json, '\\x01'::bytea, to_timestamp(0)`;
    const spoil = async () => {
      const { rows } = await db.queryArray(text);
      assert.deepEqual(rows, [[{ a: [1] }, Uint8Array.of(1), new Date(0)]]);
      const [json, bytes, date] = rows.pop();
      json.a[0] = bytes[0] = date.setTime(2);
    };
    for (let round = 0; round < 3; round++) await Promise.all(Array.from({ length: 10 }, spoil));
    assert.equal(db.sent, 1);
  }
});

Deno.test("cache: a server error is shared, and not kept", async () => {
  await using db = cached();
  const run = () => failure(db.queryArray(`${TTL}SELECT 1 / 0`));
  const errors = await Promise.all([run(), run()]);
  assert.ok(errors.every((error) => error instanceof PostgresError && error.code === "22012"));
  assert.notEqual(errors[0], errors[1]);
  assert.equal(db.sent, 1);
  await run();
  assert.equal(db.sent, 2);
});

Deno.test("cache: one caller's abort or timeout is its own", async (t) => {
  for (const [who, sent] of [[0, 2], [1, 1]]) {
    await t.step(`caller ${who} aborts`, async () => {
      await using db = cached();
      await using gate = await newGate();
      const text = `${TTL}SELECT 7 FROM ${gate.wait}`;
      const aborters = Array.from({ length: 4 }, () => new AbortController());
      const calls = aborters.map(({ signal }) => db.queryValue({ text, signal }));
      await gate.reached();
      aborters[who].abort("enough");
      assert.equal(await failure(calls.splice(who, 1)[0]), "enough");
      await eventually(() => db.sent === sent);
      await gate.open();
      assert.deepEqual(await Promise.all(calls), [7, 7, 7]);
      assert.equal(db.sent, sent);
    });
  }
  await t.step("the first times out", async () => {
    await using db = cached();
    await using gate = await newGate();
    const text = `${TTL}SELECT 7 FROM ${gate.wait}`;
    const [hasty, patient] = [db.queryValue({ text, timeout: 30 }), db.queryValue(text)];
    await assert.rejects(hasty, TimeoutError);
    await gate.open();
    assert.equal(await patient, 7);
  });
  await t.step("the storage hangs", async () => {
    const asked = Promise.withResolvers();
    await using db = cached({ storage: { get: () => new Promise(asked.resolve), set() {} } });
    const aborter = new AbortController();
    const call = failure(db.queryValue({ text: `${TTL}SELECT 1`, signal: aborter.signal }));
    await asked.promise;
    aborter.abort("enough");
    assert.equal(await call, "enough");
  });
});

Deno.test("cache: an async storage serves two pools, and never sees arguments", async () => {
  const kept = new Map();
  const storage = {
    get: (key) => Promise.resolve(kept.get(key)?.entry ?? null),
    set: (key, entry, ttl) => Promise.resolve(kept.set(key, { entry, ttl })),
  };
  await using one = cached({ storage });
  await using other = cached({ storage });
  const query = sql`-- @cache-ttl 60\nSELECT md5(${"hunter2"} || random())`;
  assert.equal(await one.queryValue(query), await other.queryValue(query));
  assert.equal([...kept.values()][0].ttl, 60_000);
  assert.doesNotMatch(JSON.stringify([...kept]), /hunter2/);
});

Deno.test("cache: a broken storage is reported, and fails no query", async () => {
  const fail = () => Promise.reject(new Error("it is down"));
  const storage = { get: fail, set: fail };
  const messages = [];
  await using db = cached({ storage, onError: ({ message }) => messages.push(message) });
  assert.equal(await db.queryValue(`${TTL}SELECT 1`), 1);
  assert.deepEqual(messages, [
    "Cannot read from the cache: it is down",
    "Cannot write to the cache: it is down",
  ]);

  using log = captureLog();
  await using quiet = cached({ storage });
  assert.equal(await isCached(quiet, `${TTL}SELECT 1`), false);
  assert.equal(log.lines.length, 1);
});

Deno.test("cache: MemoryStorage keeps to its bounds, dropping the least recently used", () => {
  using clock = stopClock();
  for (const bound of [{ maxEntries: 2 }, { maxBytes: 8 }]) {
    const storage = new MemoryStorage(bound);
    const contents = () => [..."abc"].map((key) => storage.get(key) ?? "-").join("");
    for (const key of "aab") storage.set(key, key, 10);
    storage.get("a");
    storage.set("c", "c", 20);
    assert.equal(contents(), "a-c");
    clock.advance(10);
    assert.equal(contents(), "--c");
    storage.clear();
    for (const key of "ab") storage.set(key, key, 10);
    assert.deepEqual([storage.delete("a"), storage.delete("c"), contents()], [true, false, "-b-"]);
  }
  const small = new MemoryStorage({ maxBytes: 8 });
  small.set("a", "a", 10);
  small.set("b", "too long", 10);
  assert.deepEqual([small.get("a"), small.get("b")], ["a", undefined]);
});

Deno.test("cache: a write that ends in a SELECT runs every time", async () => {
  await using table = await newTable();
  await using db = cached({});
  const texts = [
    `WITH added AS (INSERT INTO ${table} VALUES (1) RETURNING n) TABLE added`,
    `INSERT INTO ${table} VALUES (2); SELECT 1`,
  ];
  for (const text of [...texts, ...texts]) await db.queryArray(`-- @cache-ttl 60\n${text}`);
  assert.deepEqual(await table.values(), [1, 1, 2, 2]);
  const script = "-- @cache-ttl 60\nNOTIFY cached; SELECT random()";
  assert.notEqual(await db.queryValue(script), await db.queryValue(script));
});

Deno.test("cache: a write or a directive that a backslash may hide is not cached", async () => {
  await using table = await newTable("n text");
  const options = { standard_conforming_strings: "off", escape_string_warning: "off" };
  await using off = cached({}, (settings) => newClient({ ...settings, options }));
  const write = `${TTL}WITH a AS (SELECT '\\''), b AS (INSERT INTO ${table} VALUES ('\\''))
    SELECT 1`;
  assert.equal(await isCached(off, write), false);
  assert.equal((await table.values()).length, 2);
  assert.equal(await isCached(off, `SELECT 'a\\' ${TTL}\\'' -- '`), false);
  assert.equal(await isCached(off, `SELECT 'it\\'s' ${TTL}`), true);
  await using on = cached();
  assert.equal(await isCached(on, `SELECT '\\', 'update' ${TTL}`), true);
});
