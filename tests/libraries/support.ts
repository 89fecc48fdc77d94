import assert from "node:assert/strict";
import { admin, eventually, newPool, plain, temporary } from "../support/server.ts";

/** A database for one library, and the ways to reach and to disturb it. */
export async function newDatabase() {
  const database = await temporary("DATABASE");
  const { name } = database;
  const { user, password, port } = plain;
  const pool = newPool({}, { database: name });
  const backends = () =>
    admin(
      `SELECT pid, application_name FROM pg_stat_activity
      WHERE datname = $1 AND backend_type = 'client backend'`,
      [name],
    );
  return {
    pool,
    config: { host: "127.0.0.1", port, user, password, database: name, ssl: false },
    /** pg would leave the application's name empty. */
    async checkOurs() {
      assert.deepEqual([...new Set((await backends()).map(([, name]) => name))], ["howdah"]);
    },
    async kill() {
      const pids = (await backends()).map(([pid]) => pid);
      assert.ok(pids.length > 0);
      await admin("SELECT pg_terminate_backend(pid) FROM unnest($1::int[]) pid", [pids]);
      await eventually(async () => !(await backends()).some(([pid]) => pids.includes(pid)));
    },
    async [Symbol.asyncDispose]() {
      await pool.end();
      await database[Symbol.asyncDispose]();
    },
  };
}

/** These libraries leave timers of their own behind. */
export const libraryTest = (name, fn) =>
  Deno.test({ name, fn, sanitizeOps: false, sanitizeResources: false });

export const SERIES = "SELECT n FROM generate_series(1, 250) n";
export const FAILING_SERIES = "SELECT 1 / (200 - n) FROM generate_series(1, 250) n";
