import assert from "node:assert/strict";
import { MigrationError, Migrator } from "../../addons/migrate/mod.ts";
import { admin, failure, newClient, newPool, temporary } from "../support/server.ts";
import { names, newProject, THREE } from "./migrate_project.ts";

Deno.test("migrate: up and down, by default and with to, step and name", async () => {
  const progress = [];
  await using project = await newProject({ ...THREE, "README.md": "", ".#1_a.sql": "?" }, {
    onProgress: ({ action, name }) => progress.push(`${action} ${name}`),
    controls: { camelCase: true, decodeStrategy: "rich", decoders: { bool: String } },
  });
  const { migrator } = project;
  assert.deepEqual(names(await migrator.pending()), ["1_a", "2_b", "10_c"]);
  const moves = [
    ["up", { step: 1 }, ["1_a"], "a"],
    ["up", { to: "2_b.ts" }, ["2_b"], "ab"],
    ["up", { to: "1_a" }, [], "ab"],
    ["up", undefined, ["10_c"], "abc"],
    ["up", undefined, [], "abc"],
    ["down", undefined, ["10_c"], "ab"],
    ["down", { to: "10_c" }, [], "ab"],
    ["down", { name: "1_a" }, ["1_a"], "b"],
    ["up", { name: "1_a" }, ["1_a"], "ab"],
    ["down", { step: 5 }, ["1_a", "2_b"], ""],
    ["up", undefined, ["1_a", "2_b", "10_c"], "abc"],
    ["down", { to: "2_b" }, ["10_c", "2_b"], "a"],
    ["down", { to: 0 }, ["1_a"], ""],
  ];
  for (const [method, options, expected, tables] of moves) {
    assert.deepEqual(names(await migrator[method]({ ...options, dryRun: true })), expected);
    assert.deepEqual(names(await migrator[method](options)), expected);
    assert.deepEqual(await project.tables(), [...tables]);
    const action = method === "up" ? "applied" : "reverted";
    assert.deepEqual(progress.splice(0), expected.map((name) => `${action} ${name}`));
  }
});

Deno.test("migrate: listing and dry runs create no history table", async () => {
  await using project = await newProject(THREE);
  await project.migrator.up({ dryRun: true });
  assert.deepEqual(await project.executed(), []);
  assert.equal(await project.pool.queryValue`SELECT to_regclass('howdah_migrations')`, null);
});

Deno.test("migrate: edited, missing and out-of-order files stop a run, until settled", async () => {
  await using project = await newProject(THREE);
  const { migrator } = project;
  await migrator.up();
  project.write({
    "1_a.sql": "CREATE TABLE a (m int);",
    "2_b.ts": null,
    "3_late.sql": "CREATE TABLE late ()",
    "10_c.sql": null,
    "10_renamed.sql": THREE["10_c.sql"],
    "11_d.sql": "CREATE TABLE d ()",
  });
  await assert.rejects(migrator.up(), /1_a was edited.*2_b.*missing.*3_late is out of order/);
  await assert.rejects(migrator.down(), /1_a was edited/);
  const repairs = [
    { name: "1_a", action: "accepted" },
    { name: "2_b", action: "forgotten" },
    { name: "10_c", action: "renamed", newName: "10_renamed" },
  ];
  assert.deepEqual(await migrator.repair({ dryRun: true }), repairs);
  const problems = (await migrator.executed()).map(({ problem }) => problem);
  assert.deepEqual(problems, ["edited", "missing", "missing"]);
  assert.deepEqual(await migrator.repair({ name: "2_b" }), [repairs[1]]);
  assert.deepEqual(await migrator.repair(), [repairs[0], repairs[2]]);
  await assert.rejects(migrator.up(), /^MigrationError: Cannot migrate: 3_late is out of order/);
  assert.deepEqual(await project.tables(), ["a", "b", "c"]);
  await migrator.up({ name: "3_late" });
  await migrator.up();
  assert.deepEqual(await project.executed(), ["1_a", "10_renamed", "3_late", "11_d"]);

  const wrong = project.another({ directory: project.root });
  await assert.rejects(wrong.repair(), /may be the wrong one/);
});

Deno.test("migrate: a file that cannot run is reported before any runs", async () => {
  const cases = [
    [{ "20_x.ts": "export const upp = 1;" }, /20_x.ts: it exports no function named up/],
    [{ "20_x.ts": "export const = ;" }, /Cannot load .*20_x.ts/],
    [{ "20_x.sql": "SELECT 1;\nCOMMIT;\nSELECT 2" }, /20_x.sql:2:1: its own transaction control/],
    [{ "20_x.sql": "BEGIN; SELECT 1; END; BEGIN; COMMIT" }, /:1:18: its own transaction/],
    [{ "1_a.ts": "" }, /has the same name/],
    [{ "1_z.down.sql": "DROP TABLE a" }, /there is none to match/],
  ];
  for (const [files, message] of cases) {
    await using project = await newProject({ ...THREE, ...files });
    await assert.rejects(project.migrator.up(), message);
    assert.deepEqual(await project.tables(), []);
  }
  await using project = await newProject(THREE);
  project.write({ "down/1_a.sql": null });
  await project.migrator.up();
  await assert.rejects(project.migrator.down({ to: 0 }), /down\/1_a.sql has not been written/);
  assert.deepEqual(await project.tables(), ["a", "b", "c"]);
});

Deno.test("migrate: a migration and its history row commit together or not at all", async () => {
  await using project = await newProject({ "1_a.sql": THREE["1_a.sql"] });
  const failing = {
    "2_x.sql": "BEGIN;\nCREATE TABLE x ();\nSELECT 1/0;\nCOMMIT;",
    "2_y.sql": "CREATE TABLE y ();\nALTER TABLE howdah_migrations ADD CHECK (name <> '2_y')",
    "2_z.ts": `export async function up(db) {
      await db.queryArray("CREATE TABLE z ()");
      await db.queryArray("SELECT 1/0");
    }`,
  };
  const lines = [];
  for (const [name, text] of Object.entries(failing)) {
    project.write({ [name]: text });
    const error = await failure(project.migrator.up());
    assert.ok(error instanceof MigrationError);
    assert.equal(error.file, `${project.directory}/${name}`);
    lines.push([error.line, error.cause.code]);
    assert.deepEqual([await project.tables(), await project.executed()], [["a"], ["1_a"]]);
    project.write({ [name]: null });
  }
  assert.deepEqual(lines, [[3, "22012"], [undefined, "23514"], [3, "22012"]]);
});

Deno.test("migrate: a migration can opt out of the transaction", async () => {
  const index = "CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS i ON a (n);";
  await using project = await newProject({
    "1_a.sql": "CREATE TABLE a AS VALUES (1), (1); ALTER TABLE a RENAME column1 TO n",
    "2_i.sql": index,
  });
  const { migrator, pool } = project;
  await assert.rejects(migrator.up(), /start the file with "-- @no-transaction"/);
  project.write({ "2_i.sql": `-- Why.\n-- @no-transaction\nVACUUM a;\n${index}` });
  await assert.rejects(migrator.up(), /2_i.sql:4:1: .*is duplicated.*not undone/);
  await pool.queryArray`TRUNCATE a`;
  await pool.queryArray`UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'i'::regclass`;
  await assert.rejects(migrator.up(), /left the index i invalid/);
  await pool.queryArray`DROP INDEX i`;
  project.write({
    "3_j.ts": `export const transaction = false;
      export const up = (db) => db.queryArray("CREATE INDEX CONCURRENTLY j ON a (n)");`,
    "4_open.sql": "-- @no-transaction\nBEGIN; CREATE TABLE b (); COMMIT; BEGIN; CREATE TABLE c ()",
  });
  await assert.rejects(migrator.up(), /4_open.sql: .*BEGIN/);
  assert.deepEqual(await project.executed(), ["1_a", "2_i", "3_j"]);
  assert.deepEqual(await project.tables(), ["a", "b"]);
});

Deno.test("migrate: settings and roles reach neither the next migration nor the pool", async () => {
  await using role = await temporary("ROLE");
  await using project = await newProject({
    "1_dump.sql": `SET TRANSACTION ISOLATION LEVEL SERIALIZABLE;
      SELECT set_config('search_path', '', false); SET app.kept = 'x'; SET ROLE ${role};`,
    "2_user.sql": `-- @no-transaction\nSET SESSION AUTHORIZATION ${role}; SET search_path = none`,
    "3_a.sql": "CREATE TABLE a AS SELECT current_user AS who, pg_sleep(0.6)::text",
  }, { controls: { queryTimeout: 500 } });
  await project.migrator.up();
  const { rows } = await project.pool
    .queryArray`SELECT who, current_setting('app.kept', true) FROM a`;
  assert.deepEqual(rows, [["howdah", null]]);
});

Deno.test("migrate: the history table can have any name, in a new schema", async () => {
  await using project = await newProject(THREE);
  await using schema = await temporary("SCHEMA");
  await admin(`DROP SCHEMA ${schema}`);
  await project.another({ table: `${schema}.Odd"; name` }).up();
  assert.deepEqual(await admin(`SELECT count(*)::int FROM ${schema}."Odd""; name"`), [[3]]);
  await assert.rejects(project.another({ table: "a" }).up(), /Cannot read the history table/);
});

Deno.test("migrate: reads and extends a stored history of format 1", async () => {
  await using project = await newProject(THREE);
  await project.pool.queryArray(`
    CREATE TABLE howdah_migrations (
      id bigint GENERATED ALWAYS AS IDENTITY, name text PRIMARY KEY, checksum text NOT NULL,
      applied_at timestamptz NOT NULL DEFAULT clock_timestamp(), format smallint NOT NULL);
    INSERT INTO howdah_migrations VALUES (DEFAULT, '1_a',
      '7f03d9c862ed8d33c0e406cce105b2d302ecdffbba7c18c32f0f1226e34dbaf2', '2026-01-02 03:04:05.678Z', 1)`);
  assert.deepEqual(await project.migrator.executed(), [
    { name: "1_a", appliedAt: new Date("2026-01-02T03:04:05.678Z"), problem: null },
  ]);
  assert.deepEqual(names(await project.migrator.up()), ["2_b", "10_c"]);
  await project.pool.queryArray`UPDATE howdah_migrations SET format = 2`;
  await assert.rejects(project.migrator.up(), /has format 2/);
});

Deno.test("migrate: create writes files that run, each after the last", async () => {
  await using project = await newProject();
  const directory = new URL(`file://${project.root}/new%20%23folder/`);
  const migrator = project.another({ directory });
  await migrator.create("unwritten", { dryRun: true });
  await assert.rejects(migrator.up(), /new #folder: there is no such folder/);
  const [up, down] = await migrator.create("z first");
  assert.match(up, /#folder\/\d{14}_z_first.sql$/);
  assert.equal(down, up.replace("folder/", "folder/down/"));
  const [module] = await migrator.create("a_second.ts");
  for (const file of [up, module]) {
    Deno.writeTextFileSync(
      file,
      Deno.readTextFileSync(file).replace("Write the change here", "No change"),
    );
  }
  assert.match(names(await migrator.up()).join(), /^\d+_z_first,\d+_a_second$/);
  await migrator.down();
  await assert.rejects(migrator.down(), /has not been written/);
  for (const name of ["../up", "", " ", "a.b", undefined]) {
    await assert.rejects(migrator.create(name), /its name must be/);
  }
  project.write({ "init.sql": "" });
  await assert.rejects(project.migrator.create("next"), /would run before init/);
});

Deno.test("migrate: bad options are refused", async () => {
  await using project = await newProject(THREE);
  const { migrator, pool, directory } = project;
  await assert.rejects(migrator.up({ to: "1" }), /Cannot find a migration named "1"/);
  await assert.rejects(migrator.up({ step: 0 }), /step must be/);
  await assert.rejects(migrator.down({ step: 1, to: 0 }), /only one of/);
  assert.throws(() => new Migrator(pool, {}), /directory must be/);
  assert.throws(() => new Migrator(newClient(), { directory }), /give it a Pool/);
  assert.throws(() => new Migrator(pool, { directory, table: "a.b.c" }), /"schema.name"/);
  assert.deepEqual(await project.tables(), []);
});

Deno.test("migrate: a file that was created but not written is not applied", async () => {
  for (const name of ["blank", "blank.ts"]) {
    await using project = await newProject({});
    await project.migrator.create(name);
    await assert.rejects(project.migrator.up(), /not been written/);
    assert.deepEqual(await project.executed(), []);
  }
});

Deno.test("migrate: a module's invalid index is not taken for a success", async () => {
  await using project = await newProject({
    "1_table.sql":
      "SET temp_buffers = '64MB'; CREATE TEMP TABLE two AS VALUES (1), (1); CREATE TABLE t AS TABLE two",
    "2_index.ts": `export const transaction = false;
      export const up = (db) => db.queryArray("CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS Once_Only ON t (column1)");`,
  });
  await assert.rejects(project.migrator.up(), /could not create unique index/);
  await assert.rejects(project.migrator.up(), /once_only invalid/);
});

Deno.test("migrate: a history that the search_path hides is not started afresh", async () => {
  await using database = await temporary("DATABASE");
  await using project = await newProject({
    "1_app.sql": `CREATE SCHEMA app; ALTER DATABASE ${database} SET search_path = app`,
  });
  await using pool = newPool({}, { database: database.name });
  const migrator = new Migrator(pool, { directory: project.directory });
  await migrator.up();
  await assert.rejects(migrator.up(), /outside the search_path/);
  await pool.end();
  await assert.rejects(migrator.up(), /ended/);
});
