import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Migrator } from "../../addons/migrate/mod.ts";
import { failure, newPool } from "../support/server.ts";
import { newProject } from "./migrate_project.ts";

const utf16 = (text) => Buffer.from(text, "utf16le");
const crlf = (text) => text.replaceAll("\n", "\r\n");

Deno.test("migrate: marks, line ends and UTF-16 change neither result nor checksum", async () => {
  const statement = "-- Café\nCREATE TABLE a AS SELECT 'é\n😀' AS text;\n";
  const marked = [
    (text) => `\ufeff${text}`,
    crlf,
    (text) => text.replaceAll("\n", "\r"),
    (text) => text.trimEnd(),
    (text) => utf16(`\ufeff${crlf(text)}`),
    (text) => utf16(`\ufeff${text}`).swap16(),
  ];
  const sources = [
    ["1.sql", statement, [...marked, utf16, (text) => utf16(text).swap16()]],
    ["1.ts", `export const up = (db) => db.queryArray(\`${statement}\`);\n`, marked],
  ];
  for (const [name, clean, forms] of sources) {
    for (const save of forms) {
      await using project = await newProject({ [name]: save(clean) });
      await project.migrator.up();
      assert.equal(await project.pool.queryValue`SELECT text FROM a`, "é\n😀", String(save));
      project.write({ [name]: clean });
      assert.equal((await project.migrator.executed())[0].problem, null, String(save));
    }
  }
});

Deno.test("migrate: an ambiguous encoding is refused, with its line", async () => {
  await using project = await newProject();
  const files = [
    Buffer.from("SELECT 1;\nSELECT 'café'", "latin1"),
    Buffer.concat([Buffer.from("SELECT 1;\n"), utf16("SELECT 2")]),
    utf16("\ufeffSELECT 1;\nSELECT 2").subarray(0, -1),
  ];
  for (const bytes of files) {
    project.write({ "1.sql": bytes });
    await assert.rejects(project.migrator.up(), /1.sql:2:\d+: its encoding is ambiguous.*as UTF-8/);
  }
});

Deno.test("migrate: a name is the same in either Unicode form", async () => {
  await using project = await newProject({ "1_e\u0301.sql": "SELECT 1" });
  await project.migrator.up();
  assert.deepEqual(await project.executed(), ["1_\u00e9"]);
});

Deno.test("migrate: only a semicolon that ends a statement splits a file", async () => {
  await using project = await newProject({
    "1.sql": String.raw`
      CREATE TABLE a (id serial, "t;""" text);; -- it's; COMMIT;
      CREATE TABLE b$x$ (begin int, atomic int); /* a; /* b; */ COMMIT; */
      INSERT INTO a ("t;""") VALUES ('1;'''), (E'2\';'), ('3\'), ($$4;$$), ($x$5$$;$x$), (e'6'
        -- continued
        '\';');
      CREATE RULE r AS ON INSERT TO b$x$ DO (SELECT 1; SELECT 2);
      CREATE OR REPLACE FUNCTION f(int) RETURNS text BEGIN ATOMIC
        SELECT 1 AS end; SELECT CASE WHEN $1 > 0 THEN '7' END;
      END;
      CREATE PROCEDURE p() BEGIN ATOMIC END;
      DO $$ BEGIN INSERT INTO a VALUES (DEFAULT, f(1)); END $$;
      SAVEPOINT s; DELETE FROM a; ROLLBACK TO s;
      SELECT 1/0 -- no semicolon`,
  });
  // The last statement's line shows that it was sent by itself.
  assert.equal((await failure(project.migrator.up())).line, 14);
  const text = Deno.readTextFileSync(`${project.directory}/1.sql`);
  project.write({ "1.sql": text.replace("1/0", "1") });
  await project.migrator.up();
  const values = await project.pool.queryColumn`SELECT "t;""" FROM a ORDER BY id`;
  assert.deepEqual(values, ["1;'", "2';", "3\\", "4;", "5$$;", "6';", "7"]);
});

Deno.test("migrate: an error has its line and column, counted in characters", async () => {
  await using project = await newProject();
  const cases = [
    [
      "SELECT '😀';\r\nSELECT '😀😀😀😀',\r\n '😀', nope",
      /1.sql:3:7: column "nope" does not exist/,
    ],
    ["SELECT 1;\n\n  SELECT\n1/0;", /1.sql:3:3: division by zero/],
    ["DO $$ BEGIN\n  nope;\nEND $$", /1.sql:2:3: syntax error/],
    ["SELECT 1;\n/* open; SELECT 2;", /1.sql:2:1: unterminated/],
    ["SELECT 1;\nSELECT 'open;", /1.sql:2:8: unterminated/],
    ["CREATE TABLE a (n int);\nCOPY a FROM stdin;\nx\n\\.\n", /1.sql:2:1: .*COPY a, line 1/],
  ];
  for (const [text, message] of cases) {
    project.write({ "1.sql": text });
    await assert.rejects(project.migrator.up(), message);
  }
});

const ESCAPED = String.raw`INSERT INTO a VALUES ('it\'s; ok');`;
const STANDARD = String.raw`INSERT INTO a VALUES ('\'); INSERT INTO a VALUES (';');`;
const TURN_OFF = "DO $$BEGIN SET standard_conforming_strings = off; END$$;";

Deno.test("migrate: a file is split under the standard_conforming_strings that it sets", async () => {
  const files = [
    `SET standard_conforming_strings = off; ${ESCAPED} RESET standard_conforming_strings; ${STANDARD}`,
    `BEGIN; SET LOCAL standard_conforming_strings TO 'off'; ${ESCAPED}
      SELECT set_config('standard_conforming_strings', 'on', true); ${STANDARD} COMMIT;`,
    `SAVEPOINT s; ${TURN_OFF} ROLLBACK TO s; ${STANDARD} ${TURN_OFF} ${ESCAPED} SELECT 1`,
    `-- @no-transaction\nSET LOCAL standard_conforming_strings = off; ${STANDARD} ${TURN_OFF} ${ESCAPED}`,
  ];
  for (const file of files) {
    await using project = await newProject({
      "1.sql": `CREATE TABLE a (t text)`,
      "2.sql": file,
      "3.sql": String.raw`SELECT '\'; SELECT 1`,
    });
    await project.migrator.up();
    const values = await project.pool.queryColumn`SELECT t FROM a`;
    assert.deepEqual(values.sort(), [";", "\\", "it's; ok"], file);
  }
});

Deno.test("migrate: transaction control is found under the session's own setting", async () => {
  const hidden = String.raw`SELECT '\''; COMMIT; SELECT '\''`;
  await using project = await newProject({ "1.sql": `${TURN_OFF}\n${hidden}` });
  const refusal = /1.sql:2:14: its own transaction control/;
  await assert.rejects(project.migrator.up(), refusal);

  const options = { search_path: project.schema, standard_conforming_strings: "off" };
  await using pool = newPool({}, { options });
  const migrator = new Migrator(pool, { directory: project.directory });
  project.write({ "1.sql": `\n${hidden}` });
  await assert.rejects(migrator.up({ dryRun: true }), refusal);
  project.write({ "1.sql": `CREATE TABLE a (t text); ${ESCAPED} ${ESCAPED}` });
  await migrator.up();
  assert.deepEqual(await pool.queryColumn`SELECT t FROM a`, ["it's; ok", "it's; ok"]);
});

Deno.test("migrate: a COMMIT in a string of a dump with backslash escapes is no statement", async () => {
  await using project = await newProject({
    "1.sql": String.raw`SET standard_conforming_strings = off; SELECT 'a\'; COMMIT; --'`,
  });
  assert.equal((await project.migrator.up()).length, 1);
});
