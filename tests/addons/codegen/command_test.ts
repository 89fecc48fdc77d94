import assert from "node:assert/strict";
import { generate } from "../../../addons/codegen/mod.ts";
import { succeed } from "../../support/program.ts";
import { port, url } from "../../support/server.ts";
import { newProject } from "./project.ts";

const SCHEMA = "CREATE SCHEMA a; CREATE TABLE a.t (made_at date); CREATE TABLE t (id int UNIQUE)";

function assertFails({ code, stdout, stderr }, expectedCode, message) {
  assert.deepEqual([code, stdout], [expectedCode, ""]);
  assert.match(stderr, /^error: [^\n]+\n$/);
  assert.match(stderr, message);
  assert.ok(!stderr.includes("hunter2") && !stderr.includes("\x1b"));
}

Deno.test("codegen command: prints the module for its options, given PG* variables", async () => {
  await using project = await newProject(SCHEMA);
  project.write("sql/q.sql", "SELECT '%c 100%%' AS a");
  const args = "--schema a --decode-strategy=rich --camel-case --queries sql".split(" ");
  const result = await project.command(args, {
    DATABASE_URL: "",
    PGHOST: "127.0.0.1",
    PGPORT: String(port),
    PGUSER: "howdah",
    PGPASSWORD: "secret",
    PGDATABASE: project.database,
    PGSSLMODE: "disable",
  });
  const stdout = await generate(project.db, {
    schemas: ["a"],
    decodeStrategy: "rich",
    camelCase: true,
    queries: `${project.path}/sql`,
  });
  assert.deepEqual(result, { code: 0, stdout, stderr: "" });
});

Deno.test("codegen command: --check fails when the file is stale, and writes nothing", async () => {
  await using project = await newProject(SCHEMA);
  const write = () => project.command(["--out", "src/db.ts"]);
  const check = () => project.command(["--out", "src/db.ts", "--check"]);
  assertFails(await check(), 1, /src\/db.ts is missing/);
  assert.equal((await write()).stdout, "Wrote src/db.ts\n");
  const code = project.read("src/db.ts");
  assert.equal(code, await generate(project.db));
  await succeed(Deno.execPath(), ["fmt", "src"], { cwd: project.path });
  assert.equal(project.read("src/db.ts"), code);

  project.write("src/db.ts", code.replaceAll("\n", "\r\n"));
  assert.deepEqual(await check(), { code: 0, stdout: "src/db.ts is up to date\n", stderr: "" });
  await project.db.queryArray`ALTER TABLE t ADD added text`;
  assertFails(await check(), 1, /src\/db.ts is stale/);
  assert.doesNotMatch(project.read("src/db.ts"), /added/);
  await write();
  assert.match(project.read("src/db.ts"), /added/);
});

Deno.test("codegen command: a failure is one line, and loses no file", async () => {
  await using project = await newProject(SCHEMA);
  project.write("mine.ts", "export {};");
  assertFails(await project.command(["--out", "mine.ts"]), 1, /it was not generated/);
  project.write("sql/q.sql", "SELECT\n'a\nb");
  assertFails(await project.command(["--out=mine.ts", "--queries=sql"]), 1, /sql\/q.sql:2: unterm/);
  assert.equal(project.read("mine.ts"), "export {};");

  const DATABASE_URL = url.replace("secret", "hunter2");
  assertFails(await project.command([], { DATABASE_URL }), 1, /password authentication failed/);
  for (
    const [args, message] of [
      [["--nope"], /--nope is unknown; see --help/],
      [[DATABASE_URL], /belongs to no option/],
      [["--out", "--check"], /--out needs a value/],
      [["--check"], /--check needs --out/],
      [["--camel-case=false"], /takes no value/],
      [["--decode-strategy", "text"], /one of auto, string, rich/],
    ]
  ) assertFails(await project.command(args), 2, message);

  const help = await project.command(["--help"], { DATABASE_URL });
  assert.equal(help.code, 0);
  assert.match(help.stdout, /Usage: .*--check/s);
});
