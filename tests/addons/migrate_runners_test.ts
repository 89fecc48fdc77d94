import assert from "node:assert/strict";
import { Migrator } from "../../addons/migrate/mod.ts";
import {
  admin,
  failure,
  newGate,
  newPool,
  poolerPort,
  sessionPoolerPort,
  temporary,
} from "../support/server.ts";
import { names, newProject, THREE } from "./migrate_project.ts";

Deno.test("migrate: runners at once apply each migration once", async () => {
  await using project = await newProject(THREE);
  const runs = await Promise.all([1, 2, 3].map(() => project.another().up()));
  assert.deepEqual(names(runs.flat()), ["1_a", "2_b", "10_c"]);
});

Deno.test("migrate: a waiting runner does not block CREATE INDEX CONCURRENTLY", async () => {
  await using gate = await newGate();
  await using project = await newProject({
    "1.sql": `CREATE TABLE a (n int); SELECT ${gate.wait}`,
    "2.sql": "-- @no-transaction\nCREATE INDEX CONCURRENTLY ON a (n)",
  });
  const first = project.migrator.up();
  await gate.reached();
  const second = project.another({ onWait: gate.open }).up();
  assert.deepEqual((await Promise.all([first, second])).map(names), [["1", "2"], []]);
});

Deno.test("migrate: a signal stops the wait for the lock, and a running migration", async () => {
  await using gate = await newGate();
  await using project = await newProject({ "1.sql": `CREATE TABLE a (); SELECT ${gate.wait}` });
  const [running, waiting] = [new AbortController(), new AbortController()];
  const first = failure(project.migrator.up({ signal: running.signal }));
  await gate.reached();
  const second = project.another({ onWait: () => waiting.abort("second") });
  assert.equal(await failure(second.up({ signal: waiting.signal })), "second");
  running.abort("first");
  assert.equal(await first, "first");
  assert.deepEqual(await project.tables(), []);
});

Deno.test("migrate: a runner that reconnects without its lock goes no further", async () => {
  await using project = await newProject({
    "1.ts": `export const transaction = false;
      export async function up(db) {
        await db.queryArray("SELECT pg_terminate_backend(pg_backend_pid())").catch(() => {});
        await db.queryArray("SELECT 1");
      }`,
  });
  await assert.rejects(project.migrator.up(), /1.ts: the migration lock was lost/);
  assert.deepEqual(await project.executed(), []);
});

Deno.test("migrate: no statement follows a lost connection", async () => {
  // Hides the loss, as if it had come between two statements.
  const dropping = async (query, next) => {
    const result = await next(query);
    if (query.text === "SELECT 'drop'") {
      await next({ ...query, text: "SELECT pg_terminate_backend(pg_backend_pid())" }).catch(
        () => {},
      );
    }
    return result;
  };
  await using project = await newProject(
    { "1.sql": "-- @no-transaction\nSELECT 'drop';\nCREATE TABLE a ()" },
    { controls: { interceptors: [dropping] } },
  );
  await assert.rejects(project.migrator.up(), /1.sql:3:1: the migration lock was lost/);
  assert.deepEqual(await project.tables(), []);
});

Deno.test("migrate: refuses a transaction pooler, and works through a session pooler", {
  ignore: !poolerPort,
}, async () => {
  await using database = await temporary("DATABASE");
  await using project = await newProject({ "1.sql": "CREATE TABLE a ()" });
  const up = async (port) => {
    await using pool = newPool({}, { port, database: database.name });
    return names(await new Migrator(pool, { directory: project.directory }).up());
  };
  await assert.rejects(up(poolerPort), { name: "MigrationError", message: /transaction pooler/ });
  assert.deepEqual(await admin("SELECT 1 FROM pg_locks WHERE locktype = 'advisory'"), []);
  assert.deepEqual(await up(sessionPoolerPort), ["1"]);
});
