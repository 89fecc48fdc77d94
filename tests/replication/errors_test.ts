import assert from "node:assert/strict";
import { dropSlot, openChangeFeed } from "../../replication/mod.ts";
import { within } from "../support/bounded.ts";
import { ownServer } from "../support/own_server.ts";
import { eventually, failure, plain, poolerPort, url } from "../support/server.ts";
import { newSource } from "./support.ts";

async function fails(promise, pattern) {
  const error = await failure(promise);
  assert.match(error.message, pattern);
  assert.doesNotMatch(Deno.inspect(error, { depth: 9 }), /secret/);
}

Deno.test("feed: wrong options are refused, and show no password", async () => {
  const open = (options) => openChangeFeed(url, options);
  await fails(open(), /name a publication/);
  await fails(open({ publication: [] }), /name a publication/);
  await fails(open({ publication: "p", slot: 'a" PHYSICAL' }), /lower-case letters/);
  await fails(open({ publication: "p", slot: "s", from: url }), /commit's lsn/);
  await fails(open({ publication: "p", from: "0/1" }), /without a slot/);
  await fails(open({ publication: "p", onReconnect: 1 }), /must be a function/);
  await fails(dropSlot("name", url), /lower-case letters/);
  await using db = await newSource();
  await using feed = await db.open();
  assert.doesNotMatch(Deno.inspect(feed, { depth: 9 }), /secret/);
});

Deno.test("feed: a missing publication or privilege says what to do", async () => {
  await using db = await newSource();
  await fails(db.openNamed({ publication: [db.name, "Nope"] }), /CREATE PUBLICATION "Nope"/);
  assert.equal(await db.slot("1"), undefined);
  await fails(db.open({}, { user: "scram_user" }), /ALTER ROLE "scram_user" REPLICATION/);
});

Deno.test("feed: a publication that is dropped midway ends it, and skips nothing", async () => {
  await using db = await newSource();
  await using feed = await db.openNamed({}, { options: { client_min_messages: "error" } });
  await db.run("DROP PUBLICATION $pub");
  await db.run("INSERT INTO t VALUES (1)");
  const end = await db.logEnd();
  await fails(feed.next(), /must be older than the slot/);
  assert.equal(await db.hasConfirmed(end), false);
});

Deno.test({
  name: "feed: a pooler says to connect directly",
  ignore: !poolerPort,
  fn: () => fails(openChangeFeed({ ...plain, port: poolerPort }, { publication: "p" }), /pooler/),
});

Deno.test("feed: a slot that is in use is neither shared nor dropped", async () => {
  await using streaming = await newSource();
  await using copying = await newSource();
  await using _one = await streaming.openNamed();
  await using _two = await copying.openNamed({ snapshot: true });
  await Promise.all([
    fails(streaming.openNamed(), /in use by the server process \d+/),
    fails(dropSlot(url, streaming.name), /in use/),
    fails(copying.openNamed({ snapshot: true }), /in use by another feed/),
  ]);
});

Deno.test("feed: a slot of another kind or database is refused", async () => {
  await using db = await newSource();
  await db.run("SELECT pg_create_physical_replication_slot('$pub')");
  await fails(db.openNamed(), /physical slot/);
  await fails(dropSlot(url, db.name), /physical slot/);
  await db.run("SELECT pg_drop_replication_slot('$pub')");
  await (await db.openNamed()).close();
  await fails(dropSlot({ ...plain, database: "postgres" }, db.name), /database "howdah"/);
  await dropSlot(url, db.name);
  assert.equal(await db.slot("1"), undefined);
});

Deno.test("feed: a slot that vanished or was moved is not taken for whole", async () => {
  await using db = await newSource();
  await fails(db.openNamed({ from: "0/1" }), /does not exist.*would be missed/);
  const cases = [
    ["pg_replication_slot_advance('$pub', pg_current_wal_lsn())", /moved it on/],
    ["pg_drop_replication_slot('$pub')", /does not exist/],
  ];
  await (await db.openNamed()).close();
  await fails(db.openNamed({ from: "FFFF/0" }), /not in this server's log/);
  for (const [call, pattern] of cases) {
    await using feed = await db.openNamed();
    await db.kill();
    await db.run(`INSERT INTO t SELECT count(*) FROM t`);
    await db.run(`SELECT ${call}`);
    await fails(feed.next(), pattern);
  }
  assert.equal(await db.slot("1"), undefined);
});

Deno.test("feed: a row that cannot be read ends it, and is not skipped", async () => {
  await using db = await newSource("CREATE TABLE t (id int, note text)");
  await (await db.openNamed()).close();
  await db.run("INSERT INTO t VALUES (1, repeat('x', 5000))");
  const decoders = { int4: () => assert.fail("no good") };
  const cases = [[{ decoders }, /column "id".*no good/], [{ maxMessageBytes: 2000 }, /maxMessage/]];
  for (const [controls, pattern] of cases) {
    await using feed = await db.openNamed({}, { controls });
    await fails(feed.transaction(), pattern);
  }
  await using feed = await db.openNamed();
  assert.equal((await feed.rows()).length, 1);
});

Deno.test("feed: shutdown with a commit unacknowledged, invalidation, and wal_level", async () => {
  await using server = await ownServer();
  const db = await newSource(undefined, server.options);
  await using _client = db.client;
  await using feed = await db.openNamed({ manualAck: true });
  await db.run("INSERT INTO t VALUES (1)");
  await feed.transaction();
  await within(server.stop(), "the shutdown");

  await server.start("max_slot_wal_keep_size=0");
  await db.client.connect();
  await eventually(async () => {
    await db.noise();
    await db.run("SELECT pg_switch_wal(); CHECKPOINT");
    return await db.slot("wal_status") === "lost";
  });
  await fails(feed.next(), /invalidated.*dropSlot/);
  await fails(db.openNamed({ snapshot: true }), /invalidated/);
  assert.equal(await db.slot("wal_status"), "lost");
  await dropSlot(server.options, db.name);

  await server.stop();
  await server.start("wal_level=replica");
  await fails(db.open(), /ALTER SYSTEM SET wal_level = logical/);
});
