import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Oid, OidTypes } from "../mod.ts";
import { root, runProgram } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import { admin, eventually, failure, newClient, temporary, warm } from "./support/server.ts";

const point = (x, y) => ({ x: String(x), y: String(y) });
const VALUES = [
  ["true", true],
  ["(-32768)::int2", -32768],
  ["(-2147483648)::int4", -2147483648],
  ["'4294967295'::xid", 4294967295],
  ["3.14::real", 3.14],
  ["'-Infinity'::real", -Infinity],
  ["(-9223372036854775808)::int8", -(2n ** 63n)],
  [String.raw`'\x005c27ff'::bytea`, Uint8Array.of(0, 0x5c, 0x27, 255)],
  ["''::bytea", new Uint8Array()],
  [`'{"a": [1, null]}'::json`, { a: [1, null] }],
  [`'"é"'::jsonb`, "é"],
  ["'2024-02-29'::date", new Date("2024-02-29T00:00Z")],
  ["'0044-03-15 BC'::date", new Date("-000043-03-15T00:00Z")],
  ["'1969-12-31 23:59:59.9999+00'::timestamptz", new Date(-1)],
  ["'0001-01-01 00:00+00'::timestamptz", new Date("0001-01-01T00:00Z")],
  ["'12345-01-01 00:00+09'::timestamptz", new Date("+012344-12-31T15:00Z")],
  ["'2024-01-02 03:04:05.678999'::timestamp", new Date(2024, 0, 2, 3, 4, 5, 678)],
  ["'infinity'::date", Infinity],
  ["'-infinity'::timestamp", -Infinity],
  ["'infinity'::timestamptz", Infinity],
  ["'(4294967295,2)'::tid", [4294967295n, 2n]],
  ["point(1.5, -2)", point(1.5, -2)],
  ["'{1,2,3}'::line", { a: "1", b: "2", c: "3" }],
  ["'[(1,2),(3,4)]'::lseg", { a: point(1, 2), b: point(3, 4) }],
  ["'(3,4),(1,2)'::box", { a: point(3, 4), b: point(1, 2) }],
  ["'<(1,2),3>'::circle", { point: point(1, 2), radius: "3" }],
  ["'[(1,2),(3,4)]'::path", [point(1, 2), point(3, 4)]],
  ["'((1,2),(3,4),(5,0))'::polygon", [point(1, 2), point(3, 4), point(5, 0)]],
  ["0.1::float8", "0.1"],
  ["1.50::numeric", "1.50"],
  ["7::oid", "7"],
  ["'01:02:03'::time", "01:02:03"],
  ["'01:02:03+04'::timetz", "01:02:03+04"],
  ["'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
  ["'10.0.0.1/8'::inet", "10.0.0.1/8"],
  ["'10.0.0.0/8'::cidr", "10.0.0.0/8"],
  ["'08:00:2b:01:02:03'::macaddr", "08:00:2b:01:02:03"],
  ["'NULL'::text", "NULL"],
  ["chr(65279) || 'é'", "\ufeffé"],
  ["'a'::char(2)", "a "],
  [`'a'::"char"`, "a"],
  ["'a b'::name", "a b"],
  ["'int4'::regtype", "integer"],
  ["'pg_class'::regclass", "pg_class"],
];

async function assertDecodes(client, expression, expected) {
  for (const { rows } of await warm(client, `SELECT ${expression}`)) {
    assert.deepEqual(rows[0][0], expected, expression);
  }
}

async function assertAllValues(client) {
  for (const [expression, value] of VALUES) {
    await assertDecodes(client, expression, value);
    await assertDecodes(client, `ARRAY[[${expression}, NULL], [NULL, ${expression}]]`, [[
      value,
      null,
    ], [null, value]]);
  }
}

Deno.test("types: each decodes to its documented value, alone and in arrays", async () => {
  await using client = newClient();
  await assertAllValues(client);
  await assertDecodes(client, `'{NULL,"NULL",""}'::text[]`, [null, "NULL", ""]);
  await assertDecodes(client, "'[-1:0][5:5]={{1},{2}}'::int[]", [[1], [2]]);
  await assertDecodes(client, "'{}'::int8[]", []);
  await assertDecodes(client, "'1 day'::interval", "1 day");
  await assertDecodes(client, "ARRAY['1 day'::interval]", '{"1 day"}');
  await assertDecodes(client, "ARRAY['a'::citext]", "{a}");
});

Deno.test("types: a server's unusual defaults change no value", async () => {
  await using database = await temporary("DATABASE", "ENCODING 'LATIN1' TEMPLATE template0");
  for (
    const setting of [
      "DateStyle = 'German'",
      "bytea_output = escape",
      "TimeZone = 'Africa/Monrovia'",
    ]
  ) {
    await admin(`ALTER DATABASE ${database} SET ${setting}`);
  }
  await using client = newClient({ database: database.name });
  await client.queryArray("RESET ALL");
  for (const [expression, value] of VALUES) {
    if (!expression.includes("chr(")) await assertDecodes(client, expression, value);
  }
  await assertDecodes(client, "'é' || length('é')", "é1");
  await assertDecodes(client, "'01.02.2024'::date", new Date("2024-02-01"));
});

Deno.test("types: bytes are the caller's own", async () => {
  await using client = newClient();
  for (const { rows: [[bytes]] } of await warm(client, "SELECT $1::bytea", [Uint8Array.of(1, 2)])) {
    assert.deepEqual([bytes.constructor, bytes.buffer.byteLength, [...bytes]], [Uint8Array, 2, [
      1,
      2,
    ]]);
  }
});

Deno.test("types: a value that cannot be decoded rejects only its query", async () => {
  await using client = newClient();
  const text =
    "SELECT n, (CASE n WHEN 150 THEN '290000-01-01' ELSE 'epoch' END)::timestamptz AS far FROM generate_series(1, 200) n";
  for (let run = 0; run < 4; run++) {
    const [error, next] = await Promise.all([
      failure(client.queryArray(text)),
      client.queryValue`SELECT 1`,
    ]);
    assert.match(error.message, /column "far".*outside the range/);
    assert.equal(next, 1);
  }
  await client.queryArray("SET DateStyle = German");
  for (let run = 0; run < 4; run++) {
    await assert.rejects(client.queryArray("SELECT now()"), /DateStyle/);
  }
});

Deno.test("types: the string strategy and rawText give the server's text", async () => {
  const text = "SELECT true, 1::int8, ARRAY[1], NULL::int";
  await using strings = newClient({ controls: { decodeStrategy: "string" } });
  await using client = newClient({ controls: { decoders: { bool: () => "custom" } } });
  await warm(client, text);
  for (
    const { rows } of [...await warm(strings, text), ...await warm(client, { text, rawText: true })]
  ) {
    assert.deepEqual(rows, [["t", "1", "{1}", null]]);
  }
});

Deno.test("types: which custom decoder wins", async () => {
  for (const decodeStrategy of ["auto", "string"]) {
    const decoders = {
      int4: () => "by name",
      [Oid.int4]: (text, oid) => `${text} is ${oid}`,
      bool: (text) => text === "t" ? "yes" : "no",
      bool_array: (text, _, parseArray) => parseArray(text, (item) => item.toUpperCase()),
      box_array: (text, _, parseArray) => parseArray(text, (item) => item.length, ";"),
      interval: (text) => text.length,
      float8: () => assert.fail("decoder failed"),
    };
    await using client = newClient({ controls: { decodeStrategy, decoders } });
    await assertDecodes(client, "1", "1 is 23");
    await assertDecodes(client, "ARRAY[1, NULL]", ["1 is 23", null]);
    await assertDecodes(client, "true", "yes");
    await assertDecodes(client, "ARRAY[true]", ["T"]);
    await assertDecodes(client, "ARRAY['(1,1),(0,0)'::box, NULL]", [11, null]);
    await assertDecodes(client, "ARRAY['1 day'::interval]", [5]);
    await assertDecodes(client, "NULL::float8", null);
    await assert.rejects(client.queryArray("SELECT 1::float8"), /decoder failed/);
  }
});

Deno.test("types: Oid agrees with the catalog", async () => {
  const rows = await admin(
    `SELECT t.oid::int, coalesce(e.typname || '_array', t.typname)
     FROM pg_type t LEFT JOIN pg_type e ON e.typarray = t.oid WHERE t.oid = ANY($1)`,
    [Object.values(Oid)],
  );
  assert.deepEqual(Object.fromEntries(rows), OidTypes);
});

// A process has one time zone, so each pair gets a process.
for (
  const [clientZone, serverZone] of [
    ["UTC", "Asia/Kathmandu"],
    ["Asia/Tokyo", "America/St_Johns"],
    ["America/Los_Angeles", "Europe/Amsterdam"],
    ["Africa/Monrovia", "Pacific/Kiritimati"],
  ]
) {
  Deno.test(`types: generated values survive every path, from ${clientZone} to ${serverZone}`, async () => {
    const { stdout } = await runProgram(
      `import { checkRoundTrips } from "${root}/tests/support/round_trips.ts";
       console.log(await checkRoundTrips("${serverZone}"));`,
      { flags: ["--allow-all"], env: { TZ: clientZone } },
    );
    assert.ok(Number(stdout) > 2_000, stdout);
  });
}

Deno.test("types: a large bytea result is the same once it comes in binary", async () => {
  await using proxy = startProxy();
  await using client = newClient({ port: proxy.port });
  const bytes = new Uint8Array(256 * 40_000).map((_, i) => i);
  const text = "SELECT decode(repeat(encode($1, 'hex'), 40000), 'hex')";
  // Binary is worth its round trip only if that is short, so a busy machine may need a few tries.
  await eventually(async () => {
    proxy.reset();
    // Unprepared, or it would be binary for that reason.
    const value = await client.queryValue({ text, args: [bytes.slice(0, 256)], prepare: false });
    assert.equal(Buffer.compare(value, bytes), 0);
    return proxy.bytes.down < bytes.length * 1.1;
  });
});
