import assert from "node:assert/strict";
import { TimeoutError } from "../mod.ts";
import { startProxy } from "./support/proxy.ts";
import {
  eventually,
  newClient,
  newGate,
  newPool,
  newTable,
  poolerPort,
  warm,
} from "./support/server.ts";

const test = (name, fn) => Deno.test(`PgBouncer: ${name}`, { ignore: !poolerPort }, fn);
const pooled = { port: poolerPort };

test("many clients share few backends, with default options", async () => {
  await using pool = newPool({ size: 20 }, pooled);
  await Promise.all(Array.from({ length: 40 }, async (_, caller) => {
    for (let n = 0; n < 25; n++) {
      assert.equal(await pool.queryValue(`SELECT $1::int + ${caller % 3}`, [n]), n + caller % 3);
    }
  }));
});

test("nothing is named, and nothing is pipelined", async () => {
  await using gate = await newGate();
  await using proxy = startProxy({ target: poolerPort });
  await using client = newClient({ port: proxy.port });
  await warm(client, "SELECT $1::int", [1]);
  assert.equal(proxy.sent().match(/[^\0]\0\0\0.\0SELECT \$1/gs).length, 4);
  assert.equal(proxy.sent().match(/pg_backend_pid/g).length, 1);

  const both = Promise.all([
    client.queryArray(`SELECT ${gate.wait}`),
    client.queryArray("SELECT 'second'"),
  ]);
  await gate.reached();
  assert.doesNotMatch(proxy.sent(), /second/);
  await gate.open();
  await both;
});

test("an explicit setting is obeyed", async () => {
  await using client = newClient({ ...pooled, controls: { statementCache: 10 } });
  await client.transaction(async (tx) => {
    await warm(tx, "SELECT 'named'");
    assert.ok(
      (await tx.queryColumn("SELECT statement FROM pg_prepared_statements")).includes(
        "SELECT 'named'",
      ),
    );
    await tx.queryArray("DEALLOCATE ALL");
  });
});

test("transactions, cursors, COPY and batches", async () => {
  await using table = await newTable();
  await using pool = newPool({ size: 8 }, pooled);
  await Promise.all(Array.from({ length: 16 }, async (_, n) => {
    await pool.transaction(async (tx) => {
      await Promise.all(
        [1, 2, 3].map(() => tx.queryArray(`INSERT INTO ${table} VALUES ($1)`, [n])),
      );
    }, { rollback: n % 2 === 0 });
    await pool.copyRows(table.name, ["n"], [[n]]);
    await pool.batch([{ text: `INSERT INTO ${table} VALUES ($1)`, args: [n] }, "SELECT 1"]);
  }));
  const rows = await Array.fromAsync(pool.cursor({ text: `TABLE ${table}`, batchSize: 7 }));
  assert.equal(rows.length, 8 * 3 + 16 * 2);
});

test("a timeout cancels through it", async () => {
  await using client = newClient(pooled);
  await client.connect();
  await assert.rejects(
    client.queryArray({ text: "SELECT pg_sleep(60)", timeout: 100 }),
    TimeoutError,
  );
  await eventually(async () => await client.queryValue("SELECT 1") === 1);
});
