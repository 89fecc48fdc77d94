import assert from "node:assert/strict";
import { parseQuery } from "../../../addons/codegen/query_text.ts";
import { Buffer } from "node:buffer";
import { generate } from "../../../addons/codegen/mod.ts";
import { serverVersion } from "../../support/server.ts";
import { newProject, PRELUDE } from "./project.ts";

const SCHEMA = `
  CREATE TABLE users (id int PRIMARY KEY, full_name text NOT NULL, born date);
  CREATE TABLE posts (user_id int NOT NULL)`;

function generateQuery(project, content) {
  project.write("queries/q.sql", content);
  return generate(project.db, { queries: `${project.path}/queries` });
}

Deno.test("codegen: each query file becomes a typed function", async () => {
  await using project = await newProject(SCHEMA);
  const files = {
    "users/add.sql": "INSERT INTO users VALUES ($id, $fullName), ($ID + 1, $fullname || '2');",
    "users/by-id.SQL": "-- Finds a user.\n-- @returns maybe-one\nSELECT * FROM users WHERE id = $1",
    "count.sql": "-- @returns one\n-- @not-null n\nSELECT count(*) AS n, max(id) FROM users",
    "delete.sql": "DELETE FROM users RETURNING id",
    "quoted.sql": `SELECT '$a' || E'\\'$b' || $$ $c $$ || $t$ $$ $d $t$ || $e AS "$f", 1 AS g$h
      /* $i /* $j */ $k ' */ -- $l '`,
    "notes.txt": "not SQL",
    "._count.sql": "not SQL",
  };
  for (const [file, text] of Object.entries(files)) project.write(`queries/${file}`, text);
  const code = await generate(project.db, { queries: `${project.path}/queries`, camelCase: true });
  assert.ok(code.includes("/** Finds a user. */\nexport async function usersById("));
  project.write("db.ts", code);
  const lines = await project.run(`${PRELUDE}
    import * as q from "./db.ts";
    same<q.UsersAddArgs, { id: number | null; fullName: string | null }>(true);
    same<q.UsersByIdResult, { id: number; fullName: string; born: Date | number | null }>(true);
    same<ReturnType<typeof q.usersById>, Promise<q.UsersByIdResult | null>>(true);
    same<q.CountResult, { n: bigint; max: number | null }>(true);
    await using db = new Client(url);
    console.log(await q.usersAdd(db, { id: 1, fullName: "Asha" }));
    console.log(await q.usersById(db, [2]), await q.usersById(db, [3]));
    console.log((await q.count(db)).n, await db.transaction((tx) => q.delete_(tx)));
    console.log(await q.quoted(db, { e: "!" }));
    await q.count(db, { signal: AbortSignal.abort("stopped") }).catch(console.log);`);
  assert.deepEqual(lines, [
    "2",
    '{ id: 2, fullName: "Asha2", born: null } null',
    "2n [ { id: 1 }, { id: 2 } ]",
    `[ { "$f": "$a'$b $c  $$ $d !", "g$h": 1 } ]`,
    "stopped",
  ]);
});

Deno.test("codegen: a NOT NULL column is nullable where the query can make it so", async () => {
  await using project = await newProject(SCHEMA);
  const typeOfId = async (query) =>
    /QResult {\n {2}id: (.*);/.exec(await generateQuery(project, query))[1];
  for (
    const query of [
      "SELECT id FROM posts LEFT /* a */ JOIN users ON id = user_id",
      "WITH j AS (SELECT id FROM users natural full\nouter join posts) SELECT id FROM j",
      "SELECT id FROM users GROUP BY ROLLUP(id)",
      "SELECT id FROM users GROUP BY GROUPING SETS (id, ())",
      "SELECT id FROM users UNION SELECT NULL",
      "SELECT * FROM (SELECT id FROM users UNION ALL SELECT NULL) u",
      "SELECT (SELECT id FROM users)",
      ...serverVersion < 18 ? [] : ["INSERT INTO users VALUES (1, 'a') RETURNING old.id"],
    ]
  ) assert.equal(await typeOfId(query), "number | null", query);
  assert.equal(
    await typeOfId("SELECT id, left('left join', 1) FROM users JOIN posts ON id = user_id"),
    "number",
  );
});

Deno.test("codegen: a byte-order mark, CRLF and UTF-16 give the same output", async () => {
  await using project = await newProject(SCHEMA);
  const text = "-- Größe 🐘\n-- @returns one\nSELECT 'é\nb' AS a\n";
  const clean = await generateQuery(project, text);
  assert.ok(clean.includes("'é\\nb'"));
  const windows = text.replaceAll("\n", "\r\n");
  for (const saved of [text, `\ufeff${text}`, windows, `\ufeff${windows}`]) {
    const utf16 = () => Buffer.from(saved, "utf16le");
    for (const content of [saved, utf16(), utf16().swap16()]) {
      assert.equal(await generateQuery(project, content), clean);
    }
  }
});

Deno.test("codegen: a bad query file is named, with the cause", async () => {
  await using project = await newProject(SCHEMA);
  for (
    const [content, message] of [
      ["SELECT $long_name, '🐘🐘🐘🐘',\nnope\nFROM users", /q\.sql:2: column "nope" does not/],
      ["SELECT 1; SELECT 2", /q\.sql: .*multiple commands/],
      ["-- nothing\n;", /q\.sql: it has no statement/],
      ["SELECT $1, $a", /mixes numbered and named/],
      ["SELECT 1 AS a, 2 AS a", /two columns are named "a"/],
      ["-- @returns two\nSELECT 1", /@returns must be one of/],
      ["-- @returns one\nDELETE FROM users", /gives no columns/],
      ["-- @not-null b\nSELECT 1 AS a", /@not-null names no column: "b"/],
      [Buffer.from("SELECT\n'é'", "latin1"), /q\.sql: line 2 is not UTF-8.*ambiguous/],
      [new Uint8Array([0xff, 0xfe, 0, 0, 0x53, 0, 0, 0]), /line 1 .*ambiguous/],
    ]
  ) await assert.rejects(generateQuery(project, content), message);
  await assert.rejects(
    generate(project.db, { queries: `${project.path}/none` }),
    /Cannot read the queries in .*none/,
  );
});

Deno.test("codegen: old and new rows may be NULL however they are written, and a typo is refused", () => {
  for (const column of ["old.name", "(old).name", '"old".name']) {
    assert.ok(parseQuery(`INSERT INTO t VALUES (1) RETURNING ${column}`).addsNulls);
  }
  assert.ok(!parseQuery("INSERT INTO t VALUES (1) RETURNING name").addsNulls);
  assert.throws(() => parseQuery("-- @return one\nSELECT 1"), /@return is neither/);
});

Deno.test("codegen: strings are read under the server's standard_conforming_strings", async () => {
  await using project = await newProject(SCHEMA);
  project.write("queries/q.sql", "SELECT '\\' AS a, $on::int --' AS a, $off::int");
  for (const setting of ["on", "off"]) {
    const code = await project.db.transaction(async (tx) => {
      await tx.queryArray(`SET LOCAL standard_conforming_strings = ${setting}`);
      return await generate(tx, { queries: `${project.path}/queries` });
    });
    assert.ok(code.includes(`QArgs {\n  ${setting}: number | null;\n}`), code);
  }
});

Deno.test("codegen: each use of a repeated name has its own type", async () => {
  await using project = await newProject(`
    CREATE TABLE visits (day date, seen timestamp); INSERT INTO visits VALUES ('2024-06-01')`);
  const files = {
    "see.sql": "UPDATE visits SET seen = $now WHERE day = $NOW RETURNING seen::text",
    "find.sql": "SELECT count(*) FROM visits WHERE day = $__proto__ OR $__proto__ IS NULL",
  };
  for (const [file, text] of Object.entries(files)) project.write(`queries/${file}`, text);
  const options = { queries: `${project.path}/queries`, decodeStrategy: "plain" };
  project.write("db.ts", await generate(project.db, options));
  const lines = await project.run(`${PRELUDE}
    import * as q from "./db.ts";
    same<q.SeeArgs["now"], Date | string | null>(true);
    await using db = new Client({ connectionString: url, controls: { decodeStrategy: "plain" } });
    console.log(await q.see(db, { now: new Date(2024, 5, 1, 12, 34) }));
    for (const day of [null, "2024-06-02"]) console.log(await q.find(db, { ["__proto__"]: day }));`);
  assert.deepEqual(lines, [
    '[ { seen: "2024-06-01 12:34:00" } ]',
    "[ { count: 1 } ]",
    "[ { count: 0 } ]",
  ]);
  await assert.rejects(
    generateQuery(project, "SELECT $a_long_name::int, $a_long_name::int,\nnope\n,1"),
    /q\.sql:2: column "nope"/,
  );
});

Deno.test("codegen: a missing argument rejects by name, and nothing is sent", async () => {
  await using project = await newProject(SCHEMA);
  const files = {
    "named.sql": "-- @not-null $id\nSELECT $id::int AS a, $note::text AS b",
    "repeated.sql": "SELECT $note::text AS a, $note::text AS b",
    "numbered.sql": "SELECT $1::int AS a, $2::int AS b",
    "inherited.sql": "SELECT $constructor::text AS a, $__proto__::text AS b",
  };
  for (const [file, text] of Object.entries(files)) project.write(`queries/${file}`, text);
  const code = await generate(project.db, { queries: `${project.path}/queries` });
  const root = new URL("../../../", import.meta.url);
  project.write(
    "db.ts",
    code.replace('"@howdah/postgres/loader"', `"${root}addons/loader/mod.ts"`),
  );
  const q = await import(`file://${project.path}/db.ts`);
  const unusable = new Proxy({}, { get: () => () => assert.fail("The query was sent") });
  class Note {
    id = 1;
    get note() {
      return "got";
    }
  }
  for (
    const [name, args, message] of [
      ["named", { id: 1 }, /^TypeError: Cannot run named: the argument "note" is missing/],
      ["named", { id: 1, note: undefined }, /"note" is missing/],
      ["named", { id: null, note: "" }, /"id" must not be null/],
      ["named", undefined, /give an object with the argument "id"/],
      ["named", null, /give an object/],
      ["named", [1, ""], /give an object/],
      ["repeated", {}, /"note" is missing/],
      ["numbered", [1], /\$2 is missing/],
      ["numbered", [undefined, 1], /\$1 is missing/],
      ["numbered", undefined, /give an array/],
      ["inherited", {}, /"constructor" is missing/],
      ["inherited", new Note(), /"constructor" is missing/],
      ["inherited", { constructor: "" }, /"__proto__" is missing/],
    ]
  ) await assert.rejects(q[name](unusable, args), message);
  await assert.rejects(q.createLoaders(unusable).usersById.load(undefined), /is undefined/);

  const { db } = project;
  assert.deepEqual(await q.named(db, new Note()), [{ a: 1, b: "got" }]);
  assert.deepEqual(await q.repeated(db, new Note()), [{ a: "got", b: "got" }]);
  assert.deepEqual(await q.named(db, { id: 0, note: null, more: 1 }), [{ a: 0, b: null }]);
  await assert.rejects(q.numbered(db, [1, 2, 3]), /3/);
});
