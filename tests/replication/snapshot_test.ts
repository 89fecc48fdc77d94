import assert from "node:assert/strict";
import { startProxy } from "../support/proxy.ts";
import { admin, delay, eventually, failure, newClient, serverVersion } from "../support/server.ts";
import { brief, newSource } from "./support.ts";

const TWO = "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1), (2)";
const WHOLE = ["begin", "snapshot 1", "snapshot 2", "commit"];
const snapshot = true;
const slotsOf = async (db) =>
  (await db.run("SELECT 1 FROM pg_replication_slots WHERE slot_name LIKE '$pub%'")).length;
const listing = (events) =>
  events.map(({ table, row }) => `${table} ${JSON.stringify(row)}`).sort();

Deno.test("snapshot: it is given whole until it is acknowledged, and never after", async () => {
  await using db = await newSource(TWO);
  for (const count of [0, 2, 4]) {
    await using feed = await db.openNamed({ snapshot });
    for (let i = 0; i < count; i++) assert.equal(brief(await feed.next()), WHOLE[i]);
  }
  const feed = await db.openNamed({ snapshot });
  await db.run("INSERT INTO t VALUES (3)");
  assert.deepEqual((await feed.transaction()).map(brief), WHOLE);
  await feed.next();
  assert.equal(await slotsOf(db), 1);
  await feed.close();
  await using again = await db.openNamed({ snapshot });
  assert.deepEqual((await again.changes()).map(brief), ["insert 3"]);
});

Deno.test("snapshot: with manualAck, changes follow before it is acknowledged", async () => {
  await using db = await newSource(TWO);
  for (const id of [3, 4]) {
    await using feed = await db.openNamed({ snapshot, manualAck: true });
    const events = await feed.transaction();
    assert.equal(events.length, id + 1);
    await db.run(`INSERT INTO t VALUES (${id})`);
    assert.deepEqual(await feed.rows(), [{ id }]);
    await db.kill();
    await db.run(`UPDATE t SET id = id WHERE id = 1`);
    assert.deepEqual((await feed.changes()).map(brief), ["update 1"]);
    if (id === 4) feed.acknowledge(events.at(-1).lsn);
  }
  await using feed = await db.openNamed({ snapshot });
  assert.deepEqual((await feed.changes()).map(brief), ["insert 4"]);
});

Deno.test("snapshot: a consumer that stored it, and then died, goes on with from", async () => {
  await using db = await newSource(TWO);
  const first = await db.openNamed({ snapshot });
  const from = (await first.transaction()).at(-1).lsn;
  await first.close();
  await db.run("INSERT INTO t VALUES (3)");
  await using feed = await db.openNamed({ snapshot, from });
  assert.deepEqual((await feed.changes()).map(brief), ["insert 3"]);
  assert.equal(await slotsOf(db), 1);
});

Deno.test("snapshot: a slot that was made without one keeps its changes", async () => {
  await using db = await newSource(TWO);
  await (await db.openNamed()).close();
  await db.run("DELETE FROM t WHERE id = 1");
  await using feed = await db.openNamed({ snapshot });
  assert.deepEqual((await feed.changes()).map(brief), ["delete"]);
});

Deno.test("snapshot: a connection that is cut or goes silent starts it again", async () => {
  await using db = await newSource(`CREATE TABLE t (id int PRIMARY KEY);
    INSERT INTO t SELECT generate_series(1, 1000)`);
  for (const fault of ["cutAfter", "stallAfter"]) {
    await using proxy = startProxy();
    const connection = { port: proxy.port, options: { wal_sender_timeout: "400" } };
    await using feed = await db.openNamed({ snapshot }, connection);
    proxy[fault]("down", 5_000);
    const events = (await feed.transaction()).map(brief);
    assert.ok(events.lastIndexOf("begin") > 1);
    assert.equal(events.length - events.lastIndexOf("begin"), 1002);
  }
});

Deno.test("snapshot: partitions, inheritance and generated columns, as in the stream", async () => {
  await using db = await newSource(`
    CREATE TABLE root (id int) PARTITION BY LIST (id); CREATE TABLE leaf PARTITION OF root DEFAULT;
    CREATE TABLE parent (id int, twice int GENERATED ALWAYS AS (id * 2) STORED);
    CREATE TABLE child (more int) INHERITS (parent); CREATE TABLE bare ();
    CREATE PUBLICATION $pub FOR TABLE root, parent, bare;
    CREATE PUBLICATION $pub_2 FOR TABLE root WITH (publish_via_partition_root)`);
  const fill = `INSERT INTO root VALUES (1); INSERT INTO parent VALUES (2);
    INSERT INTO child (id, more) VALUES (3, 4); INSERT INTO bare DEFAULT VALUES`;
  await db.run(fill);
  const others = ["bare {}", 'child {"id":3,"more":4}', 'parent {"id":2}'];
  const cases = [[db.name, "leaf"], [[db.name, `${db.name}_2`], "root"]];
  for (const [publication, table] of cases) {
    await using feed = await db.open({ publication, snapshot });
    const expected = [...others, `${table} {"id":1}`].sort();
    assert.deepEqual(listing(await feed.changes()), expected);
    await db.run(`TRUNCATE root, parent, bare; ${fill}`);
    assert.deepEqual(listing((await feed.changes()).slice(1)), expected);
  }
});

Deno.test({
  name: "snapshot: column lists and row filters, as in the stream",
  ignore: serverVersion < 18,
  async fn() {
    await using db = await newSource(`
      CREATE TABLE t (id int, hidden int, twice int GENERATED ALWAYS AS (id * 2) STORED);
      CREATE TABLE u (id int);
      CREATE PUBLICATION $pub FOR TABLE t (id, twice) WHERE (id = 1), u WHERE (id = 1);
      CREATE PUBLICATION $pub_2 FOR TABLE t (id, twice) WHERE (id = 3), u`);
    const fill = "INSERT INTO t VALUES (1), (2), (3); INSERT INTO u VALUES (2)";
    await db.run(fill);
    const settings = { publication: [db.name, `${db.name}_2`], snapshot };
    await using feed = await db.open(settings);
    const expected = ['t {"id":1,"twice":2}', 't {"id":3,"twice":6}', 'u {"id":2}'];
    assert.deepEqual(listing(await feed.changes()), expected);
    await db.run(fill);
    assert.deepEqual(listing(await feed.changes()), expected);
    await db.run("ALTER PUBLICATION $pub_2 SET TABLE t (id)");
    assert.match((await failure(db.open(settings))).message, /different columns/);
  },
});

Deno.test("snapshot: a role's policies fail it, and its timeouts do not", async () => {
  await using db = await newSource(`CREATE TABLE t (id int, pad text);
    INSERT INTO t SELECT n, repeat('x', 1000) FROM generate_series(1, 10000) n;
    CREATE ROLE $pub LOGIN REPLICATION PASSWORD 'secret'; GRANT USAGE ON SCHEMA $pub TO $pub`);
  const open = () => db.openNamed({ snapshot }, { user: db.name });
  assert.match((await failure(open())).message, /permission denied.*needs SELECT/);
  await db.run(`GRANT SELECT ON t TO $pub;
    ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (id < 5)`);
  assert.match((await failure(open())).message, /row-level security.*BYPASSRLS/);
  assert.equal(await slotsOf(db), 0);

  await db.run(`ALTER ROLE $pub BYPASSRLS; ALTER ROLE $pub SET statement_timeout = 300;
    ALTER ROLE $pub SET idle_in_transaction_session_timeout = 300`);
  const feed = await open();
  let count = 0;
  for await (const { kind } of feed) {
    if (kind === "commit") break;
    if (count++ < 2) await delay(400);
  }
  assert.equal(count, 10_001);
  await db.run("DROP OWNED BY $pub; DROP ROLE $pub");
});

Deno.test("snapshot: a table that is rewritten as it begins is not given as empty", async () => {
  await using db = await newSource(TWO);
  await using one = newClient();
  await using two = newClient();
  const blocks = (client) =>
    eventually(async () =>
      (await admin("SELECT 1 FROM pg_stat_activity WHERE $1 = ANY (pg_blocking_pids(pid))", [
        client.session.pid,
      ])).length > 0
    );
  // A new slot waits for two generations of transactions, and starts amid the third.
  await one.queryArray("BEGIN; SELECT pg_current_xact_id()");
  const opening = failure(db.openNamed({ snapshot }));
  await blocks(one);
  await two.queryArray("BEGIN; SELECT pg_current_xact_id()");
  await one.queryArray("COMMIT");
  await blocks(two);
  await db.run("BEGIN; ALTER TABLE t ALTER id TYPE int8");
  await two.queryArray("COMMIT");
  await blocks(db.client);
  await db.run("COMMIT");
  assert.match((await opening).message, /was rewritten/);
});
