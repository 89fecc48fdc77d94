import assert from "node:assert/strict";
import { cacheQueries } from "../../addons/cache/mod.ts";
import { Interval, Range } from "../../mod.ts";
import { fc } from "../support/fast_check.ts";
import { newClient, temporary } from "../support/server.ts";

const TTL = "-- @cache-ttl 60\n";

function cachedClient(controls = {}) {
  const storage = new Map();
  const errors = [];
  const interceptors = [cacheQueries({ storage, onError: (error) => errors.push(error.message) })];
  return Object.assign(newClient({ controls: { ...controls, interceptors } }), { storage, errors });
}

// deepEqual cannot see inside Temporal values.
const exactly = (value) =>
  Deno.inspect(value, { depth: 20, iterableLimit: Infinity, strAbbreviateSize: Infinity });

async function assertKept(client, columns) {
  const text = `${TTL}SELECT ${columns}, random()`;
  const miss = await client.queryArray(text);
  const hit = await client.queryArray(text);
  assert.deepEqual(client.errors, []);
  assert.deepEqual(hit, miss);
  assert.equal(exactly(hit.rows), exactly(miss.rows));
}

Deno.test("cache entries: the values of every strategy come back intact", async () => {
  await using pair = await temporary("TYPE", "AS (n int8, at timestamptz)");
  for (const decodeStrategy of ["auto", "string", "rich"]) {
    await using client = cachedClient({ decodeStrategy });
    await assertKept(
      client,
      `9223372036854775807, NULL, true, 'é😀', ''::bytea,
      decode(repeat('00ff80', 9000), 'hex'), ARRAY[[1::int8, NULL]],
      '{NaN,Infinity,-Infinity,-0,0.1}'::float4[], 'infinity'::date, '-infinity'::timestamptz,
      '0044-03-15 BC'::date, '2024-02-29 10:00:00.000001'::timestamp, now(), localtime,
      '1 mon -2 days 0.000003 s'::interval, '(1,5]'::numrange, 'empty'::int4range,
      tstzrange(now(), NULL), (1, now())::${pair},
      '{"__proto__": {"a": 1}, "toJSON": 1, "b": ["bigint", "1"], "c": "\\ud800"}'::json`,
    );
    const row = () => client.queryOne(`${TTL}SELECT ARRAY[random()] AS __proto__`);
    assert.deepEqual(Object.entries(await row()), Object.entries(await row()));
    assert.deepEqual(Object.keys(await row()), ["__proto__"]);
  }
});

Deno.test("cache entries: any plain value of a decoder comes back intact", async () => {
  let decoded;
  await using client = cachedClient({ decoders: { int4: () => decoded } });
  await fc.assert(
    fc.asyncProperty(fc.anything({ withBigInt: true, withDate: true }), async (value) => {
      decoded = value;
      client.storage.clear();
      await assertKept(client, "1");
    }),
  );
});

Deno.test("cache entries: a value that would change is never stored or shared", async () => {
  class Money {}
  class Day extends Date {}
  const cycle = () => {
    const list = [];
    list.push(list);
    return list;
  };
  const decoders = [
    () => new Money(),
    () => [{ day: new Day(0) }],
    () => new Map([[1, 2]]),
    () => Object.create(null),
    () => ({ [Symbol.iterator]: 1 }),
    () => Object.assign([1], { more: 2 }),
    () => ({ format: String }),
    cycle,
  ];
  for (const int4 of decoders) {
    await using client = cachedClient({ decoders: { int4 } });
    const values = await Promise.all([1, 2].map(() => client.queryValue(`${TTL}SELECT 1`)));
    assert.deepEqual(values, [int4(), int4()]);
    assert.notEqual(values[0], values[1]);
    assert.equal(client.storage.size, 0);
    assert.match(client.errors[0], /^Cannot cache the result: /);
  }
});

Deno.test("cache entries: rich values that remember their type can still be sent back", async () => {
  await using client = cachedClient({ decodeStrategy: "rich" });
  for (const [type, text] of [["point", "(1,2)"], ["int4multirange", "{[1,2)}"]]) {
    const read = () => client.queryValue(`${TTL}SELECT '${text}'::${type}`);
    await read();
    assert.equal(await client.queryValue(`SELECT $1::${type}::text`, [await read()]), text);
    assert.match(client.errors.pop(), /column 1 would forget its PostgreSQL type/);
  }
});

Deno.test("cache entries: an entry without a context does not answer under plain", async () => {
  await using client = cachedClient({ decodeStrategy: "plain" });
  client.storage.set(`query:${HASHES}`, VERSION_1);
  const read = async () => (await client.queryArray(...QUERY)).rows;
  assert.deepEqual([await read(), await read()], [[[7]], [[7]]]);
  await assertKept(client, "1::int8, '(1,2)'::tid, current_date, now(), ARRAY[box '1,2,3,4']");
});

const QUERY = [`${TTL}SELECT $1::int`, [7]];
const HASHES = "d8ba55d624ed2bdcb9b70bb9b61f84f3219a2b019fd7b998f3e4c9133e031fe8:" +
  "8b62cbfb9f5dfd6cef0a352f8e4fdf3ea3490b7f951a253d4ec4fad15e06b788";
const VERSION_1 = `{"version":1,"fingerprint":"${HASHES}","expires":99999999999999,"result":{
  "command":"SELECT","rowCount":1,"warnings":["array"],"columns":["undefined"],
  "rows":["array",["array",null,true,1.5,"a",{"b":["array",1]},["bigint","-5"],["number","NaN"],
    ["number","-0"],["Date",1000],["bytes","AP8="],["Interval",1,2,"3"],["Range",1,null,"[)"],
    ["Instant","2024-02-29T10:00:00.000001Z"],["PlainDate","2024-02-29"],
    ["PlainDateTime","2024-02-29T10:00:00"],["PlainTime","10:00:00"]]]}}`;

Deno.test("cache entries: version 1 stays readable, under the same key", async () => {
  await using client = cachedClient();
  client.storage.set(`query:${HASHES}`, VERSION_1);
  const { rows: [row], command, rowCount } = await client.queryArray(...QUERY);
  assert.deepEqual([command, rowCount], ["SELECT", 1]);
  assert.equal(
    exactly(row),
    exactly([
      ...[null, true, 1.5, "a", { b: [1] }, -5n, NaN, -0, new Date(1000), Uint8Array.of(0, 255)],
      new Interval({ months: 1, days: 2, microseconds: 3n }),
      new Range(1, null),
      Temporal.Instant.from("2024-02-29T10:00:00.000001Z"),
      new Temporal.PlainDate(2024, 2, 29),
      new Temporal.PlainDateTime(2024, 2, 29, 10),
      new Temporal.PlainTime(10),
    ]),
  );
});

Deno.test("cache entries: an unreadable one is a miss, and is replaced", async () => {
  await using client = cachedClient();
  const unreadable = [
    "null",
    { rows: [] },
    VERSION_1.slice(0, -9),
    VERSION_1.replace('"version":1', '"version":2'),
    VERSION_1.replace('"expires"', '"ends"'),
    VERSION_1.replace('"rows"', '"lines"'),
    VERSION_1.replace('"bigint"', '"constructor"'),
    VERSION_1.replace(HASHES, "another query"),
  ];
  for (const entry of unreadable) {
    client.storage.set(`query:${HASHES}`, entry);
    assert.equal(await client.queryValue(...QUERY), 7);
    assert.notEqual(client.storage.get(`query:${HASHES}`), entry);
  }
});
