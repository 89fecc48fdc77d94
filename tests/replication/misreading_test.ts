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

Deno.test("feed: a composite that is altered while it runs has its new names at once", async () => {
  await using source = await newSource(
    "CREATE TYPE pair AS (a int, b int); CREATE TABLE t (p pair)",
  );
  await using feed = await source.open({}, { controls: { decodeStrategy: "rich" } });
  for (
    const [change, p] of [
      ["", { a: 1, b: 2 }],
      ["ALTER TYPE pair RENAME ATTRIBUTE b TO z", { a: 1, z: 2 }],
      ["ALTER TYPE pair DROP ATTRIBUTE a, ADD ATTRIBUTE c int", { z: 1, c: 2 }],
    ]
  ) {
    await source.run(change);
    await source.run("INSERT INTO t VALUES ('(1,2)')");
    assert.deepEqual(await feed.rows(), [{ p }]);
  }
});

Deno.test("feed: a partition that logs only its key gives no false NULLs", async () => {
  await using source = await newSource(`
    CREATE TABLE t (id int PRIMARY KEY, n int) PARTITION BY LIST (id);
    CREATE TABLE one PARTITION OF t FOR VALUES IN (1);
    ALTER TABLE t REPLICA IDENTITY FULL; ALTER TABLE one REPLICA IDENTITY FULL;
    CREATE PUBLICATION $pub FOR TABLE t WITH (publish_via_partition_root)`);
  await using feed = await source.open();
  await source.run("INSERT INTO t VALUES (1, NULL); DELETE FROM t");
  assert.deepEqual((await feed.changes())[1].old, { id: 1, n: null });
  await source.run("CREATE TABLE rest PARTITION OF t DEFAULT");
  await source.run("INSERT INTO t VALUES (2, 5); DELETE FROM t");
  assert.deepEqual((await feed.changes())[1].old, { id: 2 });
});

Deno.test("feed: a position from before the slot was made anew is refused", async () => {
  await using source = await newSource();
  const first = await source.openNamed({ snapshot: true });
  const from = (await first.transaction()).at(-1).lsn;
  await first.close();
  await source.run("INSERT INTO t VALUES (1)");
  await (await source.openNamed({ snapshot: true })).close();
  await assert.rejects(source.openNamed({ snapshot: true, from }), /made it anew/);
});
