import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { Logger, run } from "npm:graphile-worker@0.17.3";
import { asPgPool } from "../../addons/pg/mod.ts";
import { eventually } from "../support/server.ts";
import { libraryTest, newDatabase } from "./support.ts";

libraryTest("graphile-worker: its schema, jobs woken by NOTIFY, and recovery", async () => {
  await using database = await newDatabase();
  const { pool } = database;
  const done = [];
  const runner = await run({
    pgPool: asPgPool(pool),
    events: new EventEmitter(),
    logger: new Logger(() => () => {}),
    noHandleSignals: true,
    // So long that only a notification can start a job.
    pollInterval: 3_600_000,
    taskList: { ride: ({ n }) => void done.push(n) },
  });
  const count = (where) => pool.queryValue(`SELECT count(*)::int FROM ${where}`);
  const isReady = async () =>
    await count("graphile_worker.jobs") === 0 && await count(`pg_stat_activity
      WHERE datname = current_database() AND state = 'idle' AND query LIKE 'LISTEN%'`) === 1;
  const add = (n, rollback) =>
    pool.transaction((tx) => tx.queryArray`SELECT graphile_worker.add_job('ride', ${{ n }})`, {
      rollback,
    });
  await eventually(isReady);
  await add(0, true);
  await add(1, false);
  await eventually(isReady);
  await database.kill();
  await eventually(isReady);
  await runner.addJob("ride", { n: 2 });
  await eventually(isReady);
  assert.deepEqual(done, [1, 2]);
  await database.checkOurs();
  await runner.stop();
});
