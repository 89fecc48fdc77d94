import assert from "node:assert/strict";
import { Pool } from "../mod.ts";
import { root, succeed } from "./support/program.ts";
import {
  captureLog,
  failure,
  newClient,
  newPool,
  newTable,
  plain,
  tempFolder,
} from "./support/server.ts";

Deno.test("deno-postgres: loose values that it accepts are accepted", async () => {
  await using pool = new Pool(plain, "3");
  assert.equal(await pool.initialized(), 3);
  const { rows } = await pool.queryArray({
    text: "SELECT $1::int, $2::bool, $3::text",
    args: [5, true, undefined],
    encoder: (arg) => arg,
  });
  assert.deepEqual(rows, [[5, true, null]]);

  const error = await failure(pool.queryArray`SELECT 1 / 0`);
  error.code = 409;
  assert.deepEqual([error.code, error.fields.code], [409, "22012"]);
});

Deno.test("deno-postgres: its programs' types compile", async () => {
  using folder = tempFolder();
  Deno.writeTextFileSync(
    `${folder.path}/main.ts`,
    `import { Client, Pool, PostgresError, type ResultType } from "${root}/mod.ts";
    interface User { id: number }
    async function users(client: Client): Promise<User[]> {
      const { rows } = await client.queryObject("TABLE users");
      console.log(rows[0].id);
      return rows as User[];
    }
    export const run = async (pool: Pool) => await users(await pool.connect());
    export type Mode = ResultType.ARRAY | ResultType.OBJECT | ResultType;
    export function tag(error: PostgresError): string {
      const state = error.code;
      error.code = 409;
      return state;
    }`,
  );
  await succeed(Deno.execPath(), ["check", "--no-config", `${folder.path}/main.ts`]);
});

Deno.test("deno-postgres: a release that rolls back a transaction warns, once", async () => {
  await using pool = newPool({ size: 1 });
  using log = captureLog();
  const run = async (...texts) => {
    using client = await pool.connect();
    for (const text of texts) await client.queryArray(text);
  };
  await run("BEGIN", "COMMIT");
  await failure(pool.transaction((tx) => tx.queryArray`SELECT 1 / 0`));
  await run("SELECT 1");
  assert.deepEqual(log.lines, []);
  for (const text of ["BEGIN", "BEGIN", "SELECT 1"]) await run(text);
  assert.equal(log.lines.length, 1);
  assert.match(log.lines[0], /released in an open transaction/);
});

Deno.test("deno-postgres: commit() tells the truth after a script's own COMMIT", async () => {
  await using table = await newTable();
  await using client = newClient();
  using log = captureLog();
  const insert = (n) => `INSERT INTO ${table} VALUES (${n})`;
  const script = (n, end = "COMMIT") => `BEGIN; ${insert(n)}; ${end};`;
  const tx = client.createTransaction("migration");

  await tx.begin();
  await tx.queryArray(script(1));
  await tx.commit();
  await assert.rejects(tx.commit(), /not open/);
  await tx.begin();
  await Promise.all([tx.queryArray(script(2)), tx.commit()]);
  await client.transaction((tx) => tx.transaction((inner) => inner.queryArray(script(3))));

  for (const [n, end] of [[4, "commit"], [6, "rollback"]]) {
    await tx.begin();
    await tx.queryArray(script(n));
    await tx.queryArray(insert(n + 1));
    await tx[end]();
  }
  assert.match(log.lines.join(), /own COMMIT/);

  await tx.begin();
  await tx.queryArray(script(-1, "ROLLBACK"));
  await assert.rejects(tx.commit(), /not open/);
  await tx.begin();
  const calls = [tx.queryArray(script(8)), tx.queryArray(insert(-2)), tx.commit()];
  const outcomes = (await Promise.allSettled(calls)).map(({ status }) => status);
  assert.deepEqual(outcomes, ["fulfilled", "rejected", "rejected"]);
  assert.deepEqual(await table.values(), [1, 2, 3, 4, 5, 6, 8]);
});

Deno.test("deno-postgres: a transaction that its SQL ended stays out of the next one", async () => {
  await using client = newClient();
  const tx = client.createTransaction("first");
  await tx.begin();
  await tx.queryArray("COMMIT");
  await client.transaction(async (next) => {
    await next.queryArray("SELECT 1");
    await assert.rejects(tx.queryArray("SELECT 1"), /not open/);
  });
});
