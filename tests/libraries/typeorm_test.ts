import assert from "node:assert/strict";
import "npm:pg@8.23.1";
import "npm:pg-query-stream@4.17.1";
import { DataSource, EntitySchema } from "npm:typeorm@1.1.4";
import driver from "../../addons/pg/mod.ts";
import { eventually } from "../support/server.ts";
import { FAILING_SERIES, libraryTest, newDatabase, SERIES } from "./support.ts";

class First1700000000000 {
  up = (runner) => runner.query("CREATE TABLE t (n int PRIMARY KEY)");
  down = (runner) => runner.query("DROP TABLE t");
}

libraryTest("typeorm: migrations, transactions, streams, notices and recovery", async () => {
  await using database = await newDatabase();
  const entity = new EntitySchema({ name: "t", columns: { n: { type: "int", primary: true } } });
  const logged = [];
  const quiet = () => {};
  const source = await new DataSource({
    ...database.config,
    type: "postgres",
    driver,
    username: database.config.user,
    entities: [entity],
    migrations: [First1700000000000],
    logNotifications: true,
    logger: {
      log: (_, message) => logged.push(message),
      logQuery: quiet,
      logQueryError: quiet,
      logSchemaBuild: quiet,
      logMigration: quiet,
    },
  }).initialize();
  assert.equal((await source.runMigrations()).length, 1);
  await source.query("DO $$ BEGIN RAISE NOTICE 'hello'; END $$; LISTEN news; NOTIFY news, 'extra'");
  await eventually(() =>
    logged.includes("hello") && logged.some((line) => /news.*extra/.test(line))
  );

  await source.transaction((manager) => manager.insert(entity, { n: 1 }));
  const failing = source.transaction(async (manager) => {
    await manager.insert(entity, { n: 2 });
    await manager.insert(entity, { n: 1 });
  });
  await assert.rejects(failing, { code: "23505" });

  const runner = source.createQueryRunner();
  assert.equal((await Array.fromAsync(await runner.stream(SERIES))).length, 250);
  await assert.rejects(Array.fromAsync(await runner.stream(FAILING_SERIES)), { code: "22012" });
  await runner.release();

  await database.kill();
  assert.deepEqual(await source.manager.find(entity), [{ n: 1 }]);
  await database.checkOurs();
  await source.undoLastMigration();
  await source.destroy();
});
