import assert from "node:assert/strict";
import { PgBoss } from "npm:pg-boss@12.40.0";
import { asPgPool } from "../../addons/pg/mod.ts";
import { eventually } from "../support/server.ts";
import { libraryTest, newDatabase } from "./support.ts";

libraryTest("pg-boss: its schema, jobs, transactions, maintenance and recovery", async () => {
  await using database = await newDatabase();
  const pool = asPgPool(database.pool);
  const on = (target) => ({ executeSql: (text, values) => target.query(text, values) });
  const boss = new PgBoss({ db: on(pool), schedule: false, supervise: false });
  const errors = [];
  boss.on("error", (error) => errors.push(error));
  await boss.start();
  await boss.createQueue("rides");
  const client = await pool.connect();
  for (const end of ["ROLLBACK", "COMMIT"]) {
    await client.query("BEGIN");
    await boss.send("rides", { end }, { db: on(client) });
    await client.query(end);
  }
  client.release();
  await boss.supervise();
  assert.equal((await boss.getQueue("rides")).queuedCount, 1);
  assert.deepEqual(errors, []);

  const done = [];
  await boss.work("rides", { pollingIntervalSeconds: 0.5 }, ([job]) => void done.push(job.data));
  await eventually(() => done.length === 1);
  await database.kill();
  await boss.send("rides", { end: "later" });
  await eventually(() => done.length === 2);
  assert.deepEqual(done, [{ end: "COMMIT" }, { end: "later" }]);
  await database.checkOurs();
  await boss.stop({ graceful: false });
});
