import assert from "node:assert/strict";
import { newSource } from "./support.ts";

Deno.test("feed: a composite from before its type was altered is given as text", async () => {
  await using source = await newSource(
    "CREATE TYPE pair AS (a int, b int); CREATE TABLE t (id int PRIMARY KEY, p pair, ps pair[])",
  );
  const rich = { controls: { decodeStrategy: "rich" } };
  const open = () => source.openNamed({}, rich);
  const insert = (id, row) =>
    source.run(`INSERT INTO t VALUES (${id}, ${row}, ARRAY[${row}::pair])`);
  await (await open()).close();
  await insert(1, "(1, 2)");
  await source.run("ALTER TYPE pair DROP ATTRIBUTE a");
  await source.run("ALTER TYPE pair ADD ATTRIBUTE c int");
  await insert(2, "(2, 3)");
  {
    await using feed = await open();
    assert.deepEqual(await feed.rows(), [{ id: 1, p: "(1,2)", ps: '{"(1,2)"}' }]);
    assert.deepEqual(await feed.rows(), [{ id: 2, p: { b: 2, c: 3 }, ps: [{ b: 2, c: 3 }] }]);
  }
  await source.run("ALTER TYPE pair ADD ATTRIBUTE d int");
  await using feed = await open();
  assert.equal((await feed.rows())[0].p, "(2,3)");
  await using fresh = await source.open({ snapshot: true }, rich);
  assert.deepEqual((await fresh.rows())[1].p, { b: 2, c: 3, d: null });
});

Deno.test("feed: a partition that would give false NULLs in old rows is refused", async () => {
  await using source = await newSource(`
    CREATE TABLE t (id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
    CREATE TABLE part PARTITION OF t DEFAULT; ALTER TABLE t REPLICA IDENTITY FULL;
    CREATE PUBLICATION $pub FOR TABLE t WITH (publish_via_partition_root)`);
  await assert.rejects(source.open(), /ALTER TABLE \S*part REPLICA IDENTITY FULL/);
  await source.run("ALTER TABLE part REPLICA IDENTITY FULL; INSERT INTO t VALUES (1, 2)");
  await using feed = await source.open();
  await source.run("DELETE FROM t");
  assert.deepEqual((await feed.changes())[0].old, { id: 1, n: 2 });
});
