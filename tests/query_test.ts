import assert from "node:assert/strict";
import { Oid, PostgresError } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { failure, newClient, newTable, plain, warm } from "./support/server.ts";

Deno.test("query: every form of call", async () => {
  await using client = newClient();
  for (const [method, row] of [["queryArray", ["5"]], ["queryObject", { a: "5" }]]) {
    const results = await Promise.all([
      client[method]("SELECT '5' AS a"),
      client[method]("SELECT $1 AS a", [5]),
      client[method]("SELECT $x AS a", { X: 5 }),
      client[method]({ text: "SELECT $1 AS a", args: [5], name: "ignored" }),
      client[method]`SELECT ${5} AS a`,
    ]);
    for (const { rows } of results) assert.deepEqual(rows, [row]);
  }
});

Deno.test("query: failures reject, and never throw", async () => {
  await using client = newClient();
  const cyclic = {};
  cyclic.self = cyclic;
  const calls = [[], [42], [{}], ["SELECT $1", 5], ["SELECT 1", { timeout: 5 }], ["SELECT $1", [
    cyclic,
  ]], ["SELECT $1", [
    new Date(NaN),
  ]], ["SELECT $1", [{ n: 1n }]]];
  for (const call of calls) await assert.rejects(client.queryArray(...call), /^\w+Error: Cannot /);
  assert.equal(client.connected, false);
});

Deno.test("query: named arguments", async () => {
  await using client = newClient();
  const text = String.raw`
    SELECT $a::int + $A::int AS "$a", '$b''$b' || E'\'$b' || $$ $b $$ || $t$ $$ $b $t$ AS a$b, -- $b
      /* $b /* $b */ $b */ $long_näme AS c, '\' || $a AS d`;
  const { rows, query } = await client.queryObject(text, { a: 2, LONG_näme: null, unused: 1 });
  assert.deepEqual(rows, [{ $a: 4, a$b: "$b'$b'$b $b  $$ $b ", c: null, d: "\\2" }]);
  assert.deepEqual(query.args, ["2", null]);
  await assert.rejects(client.queryArray("SELECT $a, $constructor", { a: 1 }), /\$constructor/);
  await assert.rejects(client.queryArray("SELECT $a", { a: 1, A: 2 }), /only in case/);
});

Deno.test("query: how arguments are encoded", async () => {
  await using client = newClient();
  const table = [
    [null, null],
    [undefined, null],
    [true, "true"],
    [1.5, "1.5"],
    [10n ** 20n, "100000000000000000000"],
    [Uint8Array.of(1, 255), "\\x01ff"],
    [{ a: [1] }, '{"a":[1]}'],
    [[[1, null], ['a"\\', "NULL"]], String.raw`{{1,NULL},{"a\"\\","NULL"}}`],
    [[{ a: 1 }, Uint8Array.of(2)], String.raw`{"{\"a\":1}","\\x02"}`],
  ];
  for (const [value, text] of table) {
    for (const { rows } of await warm(client, "SELECT $1::text", [value])) {
      assert.deepEqual(rows, [[text]]);
    }
  }
  for (let run = 0; run < 4; run++) {
    await assert.rejects(client.queryArray("SELECT $1::int", [new Uint8Array(4)]), {
      code: "22P02",
    });
  }
});

Deno.test("query: arguments are read at the call", async () => {
  await using client = newClient();
  const bytes = Uint8Array.of(1);
  const list = [1];
  const result = client.queryArray("SELECT $1::bytea, $2::int[]", [bytes, list]);
  bytes[0] = list[0] = 9;
  assert.deepEqual((await result).rows, [[Uint8Array.of(1), [1]]]);
});

Deno.test("query: an encoder replaces the encoding, and its bytes are binary", async () => {
  await using client = newClient();
  const encoder = (arg) => ({ a: Uint8Array.of(0, 0, 1, 2), b: "text", c: null })[arg];
  const query = { text: "SELECT $1::int, $2, $3::int", args: ["a", "b", "c"], encoder };
  for (const { rows } of await warm(client, query)) assert.deepEqual(rows, [[258, "text", null]]);
  await assert.rejects(
    client.queryArray({ ...query, args: ["z", "b", "c"] }),
    /encoder must return/,
  );
});

Deno.test("query: empty text, and several statements", async () => {
  await using client = newClient();
  for (const text of ["", " ; ", "-- nothing"]) {
    assert.deepEqual((await client.queryObject(text)).rows, []);
  }
  assert.deepEqual((await client.queryArray("SELECT 1; SET a.b = 1; SELECT 'x', true")).rows, [
    [1],
    ["x", true],
  ]);
  const { rows, columns } = await client.queryObject("SELECT 1 AS a; SELECT 2::int8 AS b");
  assert.deepEqual([rows, columns], [[{ a: 1 }, { a: 2n }], ["a"]]);
  assert.deepEqual(
    (await client.queryArray("VALUES (1), (2); SET a.b = 1; SHOW a.b")).rowsPerStatement,
    [2, 0, 1],
  );
  await assert.rejects(client.queryObject("SELECT 1 AS a; SELECT 1, 2"), RangeError);
  for (const { rows } of await warm(client, "SELECT ';' ; -- one statement")) {
    assert.deepEqual(rows, [[";"]]);
  }
});

Deno.test("query: fields and camelCase", async () => {
  await using client = newClient();
  const keys = async (options) => Object.keys((await client.queryObject(options)).rows[0]);
  const text = 'SELECT 1 AS pos_x, 2 AS _id, 3 AS end_, 4 AS a__b, 5 AS "Up_9", 6 AS _';
  assert.deepEqual(await keys({ text, camelCase: true }), ["posX", "Id", "end", "aB", "Up9", "_"]);
  assert.deepEqual(await keys({ text: "SELECT 1, 2", camelCase: true, fields: ["a_b", "C"] }), [
    "a_b",
    "C",
  ]);
  for (const fields of [["1a"], ["a b"], [""], ["a", "A"]]) {
    await assert.rejects(client.queryObject({ text: "SELECT 1", fields }), TypeError);
  }
  await assert.rejects(client.queryObject({ text: "SELECT 1", fields: ["a", "b"] }), RangeError);
  await assert.rejects(client.queryObject("SELECT 1 AS a, 2 AS a"), /two columns are named "a"/);
  await assert.rejects(
    client.queryObject({ text: 'SELECT 1 a_b, 2 "aB"', camelCase: true }),
    /"aB"/,
  );

  await using camel = newClient({ controls: { camelCase: true } });
  for (let run = 0; run < 4; run++) {
    assert.deepEqual(await camel.queryOne("SELECT 1 AS a_b"), { aB: 1 });
    assert.deepEqual(await camel.queryOne({ text: "SELECT 1 AS a_b", camelCase: false }), {
      a_b: 1,
    });
  }
});

const HOSTILE_NAMES = [
  "__proto__",
  "constructor",
  '"}; throw 1; //',
  "a\\",
  "\u2028${x}`",
  "0",
  "*/\n",
];
const HOSTILE_QUERY = `SELECT ${
  HOSTILE_NAMES.map((name) => `'{"x":1}'::json AS "${name.replaceAll('"', '""')}"`)
} FROM generate_series(1, 300)`;

Deno.test("query: column names are data, in generated code too", async () => {
  await using client = newClient();
  for (const row of await client.queryRows(HOSTILE_QUERY)) {
    assert.equal(Object.getPrototypeOf(row), Object.prototype);
    assert.deepEqual(Object.keys(row).sort(), HOSTILE_NAMES.toSorted());
  }
});

Deno.test("query: rows are built where code generation is forbidden", async () => {
  const { stdout } = await runProgram(
    `const rows = await new howdah.Client(${JSON.stringify(plain)}).queryRows(${
      JSON.stringify(HOSTILE_QUERY)
    });
     console.log(rows.length, Object.keys(rows[299]).length);`,
    { flags: ["--allow-net", "--v8-flags=--disallow-code-generation-from-strings"] },
  );
  assert.equal(stdout, `300 ${HOSTILE_NAMES.length}\n`);
});

Deno.test("query: what a result holds, on every path", async () => {
  await using table = await newTable("name varchar(5)");
  await using client = newClient();
  const tableOid = await client.queryValue(`SELECT '${table}'::regclass::int`);
  const text = `INSERT INTO ${table} VALUES ($1), ($1) RETURNING name, 1 AS one`;
  const expected = {
    rows: [{ name: "7", one: 1 }, { name: "7", one: 1 }],
    command: "INSERT",
    rowCount: 2,
    warnings: [],
    query: { text, args: ["7"] },
    columns: ["name", "one"],
    rowDescription: {
      columnCount: 2,
      columns: [
        {
          name: "name",
          tableOid,
          index: 1,
          typeOid: Oid.varchar,
          columnLength: -1,
          typeModifier: 9,
          format: 0,
        },
        {
          name: "one",
          tableOid: 0,
          index: 0,
          typeOid: Oid.int4,
          columnLength: 4,
          typeModifier: -1,
          format: 0,
        },
      ],
    },
  };
  for (let run = 0; run < 4; run++) assert.deepEqual(await client.queryObject(text, [7]), expected);

  const dropped = await client.queryArray`DROP TABLE IF EXISTS no_such_table`;
  assert.deepEqual([dropped.command, dropped.rowCount], ["DROP", undefined]);
  assert.deepEqual(dropped.warnings.map(({ severity }) => severity), ["NOTICE"]);
  assert.equal((await client.queryArray(`DELETE FROM ${table} WHERE false`)).rowCount, 0);
});

Deno.test("query: a server error has the server's fields", async () => {
  await using table = await newTable("n int PRIMARY KEY");
  await using client = newClient();
  const error = await failure(client.queryArray(`INSERT INTO ${table} VALUES (1), (1)`));
  assert.ok(error instanceof PostgresError);
  const { severity, code, schema, constraint, detail, message } = error.fields;
  assert.deepEqual(
    [severity, code, schema, constraint, detail, message],
    ["ERROR", "23505", "public", `${table}_pkey`, "Key (n)=(1) already exists.", error.message],
  );
  assert.equal((await failure(client.queryArray`SELECT nope`)).fields.position, "8");
});

Deno.test("query: the path does not show in errors", async () => {
  await using client = newClient();
  for (
    const [text, args] of [["SELECT $1"], ["SELECT 1 / $1", [0]], ["SELECT nope, $1", [1]], [
      "SELECT $1::int",
      ["x"],
    ]]
  ) {
    const serial = [];
    for (let run = 0; run < 4; run++) serial.push(await failure(client.queryArray(text, args)));
    const pipelined = await Promise.all(
      Array.from({ length: 40 }, () => failure(client.queryArray(text, args))),
    );
    for (const error of [...serial, ...pipelined]) assert.deepEqual(error.fields, serial[0].fields);
  }
});

Deno.test("query: COPY through a query points to the right method", async () => {
  await using table = await newTable();
  await using client = newClient();
  await warm(client, "SELECT 1");
  const [copyIn, copyOut, script, after] = await Promise.all([
    failure(client.queryArray(`COPY ${table} FROM STDIN`)),
    failure(client.queryArray("COPY (SELECT 1) TO STDOUT")),
    failure(client.queryArray(`SELECT 1; COPY ${table} FROM STDIN`)),
    client.queryValue("SELECT 1"),
  ]);
  assert.match(copyIn.message, /copyFrom/);
  assert.match(copyOut.message, /copyTo/);
  assert.match(script.message, /copyFrom/);
  assert.equal(after, 1);
});
