import assert from "node:assert/strict";
import { root, runCommand } from "../support/program.ts";
import { newGate, port, url } from "../support/server.ts";
import { names, newProject, THREE } from "./migrate_project.ts";

const entry = `${root}/addons/migrate/mod.ts`;

function invocation(project, line, env) {
  const writes = line.startsWith("create") ? ["--allow-write"] : [];
  const flags = ["--no-config", "--allow-net", "--allow-env", "--allow-read", ...writes];
  return {
    args: ["run", ...flags, entry, ...line.split(" ").filter(Boolean)],
    cwd: project.root,
    env: { DATABASE_URL: url, PGOPTIONS: `-c search_path=${project.schema}`, ...env },
  };
}

function migrate(project, line, env) {
  const { args, ...options } = invocation(project, line, env);
  return runCommand(Deno.execPath(), args, options);
}

Deno.test("migrate command: each command prints its lines", async () => {
  await using project = await newProject(THREE);
  const prints = async (line, expected) => {
    const { code, stdout, stderr } = await migrate(project, line);
    assert.deepEqual([code, stderr], [0, ""]);
    assert.match(stdout, expected);
  };
  await prints("--help", /Usage: deno run/);
  await prints("up --dry-run --step=1", /^would be applied: 1_a\n$/);
  await prints(
    "up --to 2_b --lock-timeout 30s",
    /^applied 1_a \(\d+ ms\)\napplied 2_b \(\d+ ms\)\n$/,
  );
  await prints("pending", /^10_c\n$/);
  project.write({ "1_a.sql": "-- Edited." });
  await prints("executed", /^\S+Z {2}1_a \(edited\)\n\S+Z {2}2_b\n$/);
  await prints("repair --name 1_a", /^accepted 1_a\n$/);
  await prints("down --to 0", /^reverted 2_b .*\nreverted 1_a .*\n$/);
  await prints("baseline --to 1_a", /^recorded 1_a\n$/);
  await prints("status", /^NAME {2}STATE +APPLIED AT\n1_a {3}applied +\S+Z\n2_b {3}pending\n10_c /);
  await prints("create --directory other --name x.ts", /^created other\/\d{14}_x.ts\n$/);
  const [{ name }] = Deno.readDirSync(`${project.root}/other`);
  Deno.writeTextFileSync(`${project.root}/other/${name}`, "export const up = () => {};");
  await prints("up --directory other --table own", /^applied \d+_x /);
  assert.deepEqual(await project.tables(), ["own"]);
});

Deno.test("migrate command: --json keeps stdout for JSON, and PG* variables connect", async () => {
  await using project = await newProject({
    "1.ts": `import { Migrator } from "${entry}"; export const up = () => Migrator;`,
  });
  const { stdout, stderr } = await migrate(project, "up --json", {
    DATABASE_URL: "",
    PGHOST: "127.0.0.1",
    PGPORT: String(port),
    PGUSER: "howdah",
    PGPASSWORD: "secret",
    PGDATABASE: "howdah",
    PGSSLMODE: "disable",
  });
  assert.deepEqual(names(JSON.parse(stdout)), ["1"]);
  assert.match(stderr, /^applied 1 /);
});

Deno.test("migrate command: an error is one plain line, with an exit code", async () => {
  await using project = await newProject({ "1.sql": "\nDO $$ BEGIN RAISE E'a\\nb'; END $$" });
  const cases = [
    [
      "up",
      1,
      /^error: Cannot apply migrations\/1.sql:2:1: a b \(PL\/pgSQL .* line 1 at RAISE\)\n$/,
    ],
    ["up", 1, /password authentication/, { DATABASE_URL: url.replace("secret", "secret2") }],
    ["up", 1, /Missing connection .* set DATABASE_URL/, { DATABASE_URL: "" }],
    ["", 2, /give one of the commands/],
    [`up ${url}`, 2, /an argument too many/],
    [`up --url=${url}`, 2, /no option --url;/],
    ["down --step x", 2, /--step must be/],
    ["up --lock-timeout soon", 2, /--lock-timeout must be/],
    ["baseline", 2, /baseline needs --to/],
    ["down --to", 2, /--to needs a value/],
    ["pending --step 1", 2, /does not take --step/],
  ];
  await Promise.all(cases.map(async ([line, expected, message, env]) => {
    const { code, stdout, stderr } = await migrate(project, line, env);
    assert.deepEqual([code, stdout], [expected, ""], line);
    assert.match(stderr, message);
    assert.match(stderr, /^error: [ -~]+\n$/);
    assert.doesNotMatch(stderr, /secret/);
  }));
});

Deno.test("migrate command: a killed runner leaves nothing half recorded", async () => {
  await using gate = await newGate();
  await using project = await newProject({
    "1.sql": "CREATE TABLE a ()",
    "2.sql": `CREATE TABLE b (); SELECT ${gate.wait}`,
  });
  const child = new Deno.Command(Deno.execPath(), { ...invocation(project, "up"), stdout: "null" })
    .spawn();
  await gate.reached().finally(() => child.kill("SIGKILL"));
  await child.status;
  await gate.open();
  assert.deepEqual([await project.tables(), await project.executed()], [["a"], ["1"]]);
  assert.deepEqual(names(await project.migrator.up()), ["2"]);
});
