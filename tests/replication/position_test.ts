import assert from "node:assert/strict";
import { ConnectionError } from "../../mod.ts";
import { closeQuietly, serve, startProxy, writeAll } from "../support/proxy.ts";
import { delay, eventually, failure, port } from "../support/server.ts";
import { brief, newSource } from "./support.ts";

const insert = async (db, ...ids) => {
  for (const id of ids) await db.run(`INSERT INTO t VALUES (${id})`);
};
const commitOf = async (feed) => (await feed.transaction()).at(-1).lsn;
const BRISK = { options: { wal_sender_timeout: "400" } };
const MANY = "INSERT INTO t SELECT n, repeat('x', 1000) FROM generate_series(1, 20000) n";
const WIDE = "CREATE TABLE t (id int PRIMARY KEY, pad text)";

Deno.test("feed: a commit is acknowledged by asking for more, and not by a break", async () => {
  await using db = await newSource();
  const first = await db.openNamed();
  await insert(db, 1, 2, 3);
  await first.transaction();
  for await (const { kind } of first) if (kind === "commit") break;
  assert.equal(await db.slot("active"), false);
  assert.equal(await first.next(), undefined);

  const second = await db.openNamed();
  const events = await second.transaction();
  assert.equal(brief(events[1]), "insert 2");
  second.acknowledge(events[2].lsn);
  await second.close();
  await using third = await db.openNamed();
  assert.deepEqual(await third.rows(), [{ id: 3 }]);
});

Deno.test("feed: with manualAck, nothing moves the slot past what is unacknowledged", async () => {
  await using db = await newSource();
  await using feed = await db.openNamed({ manualAck: true });
  await insert(db, 1, 2);
  const [one, two] = [await commitOf(feed), await commitOf(feed)];
  const waiting = feed.next();
  await db.noise();
  const end = await db.logEnd();
  feed.acknowledge(one);
  await eventually(() =>
    db.slot(`(SELECT write_lsn >= '${end}' FROM pg_stat_replication WHERE pid = active_pid)`)
  );
  await eventually(() => db.hasConfirmed(one));
  assert.equal(await db.slot("confirmed_flush_lsn"), one);
  assert.throws(() => feed.acknowledge("FFFF/0"), RangeError);
  assert.throws(() => feed.acknowledge(5), TypeError);
  feed.acknowledge(two);
  feed.acknowledge(one);
  await eventually(() => db.hasConfirmed(end));
  await feed.close();
  assert.equal(await waiting, undefined);
});

Deno.test("feed: a quiet slot keeps up with the log, but not past what is unread", async () => {
  await using db = await newSource();
  await using feed = await db.openNamed({}, BRISK);
  const waiting = feed.next();
  await db.noise();
  let end = await db.logEnd();
  await eventually(() => db.hasConfirmed(end));
  await insert(db, 1);
  await waiting;
  await db.noise();
  end = await db.logEnd();
  await eventually(() =>
    db.slot(`(SELECT write_lsn >= '${end}' FROM pg_stat_replication WHERE pid = active_pid)`)
  );
  await feed.close();
  await using again = await db.openNamed();
  assert.deepEqual(await again.rows(), [{ id: 1 }]);
});

Deno.test("feed: from skips up to its commit, and no further", async () => {
  await using db = await newSource();
  const first = await db.openNamed({ manualAck: true });
  await insert(db, 1, 2, 3);
  await commitOf(first);
  const from = await commitOf(first);
  await first.close();
  await using feed = await db.openNamed({ from, snapshot: true });
  assert.deepEqual(await feed.rows(), [{ id: 3 }]);
});

Deno.test("feed: a lone message comes once, and waits for its acknowledgement", async () => {
  await using db = await newSource();
  const first = await db.openNamed({ manualAck: true });
  await db.run("BEGIN; SELECT pg_logical_emit_message(false, 'lone', ''); ROLLBACK");
  await insert(db, 1);
  const { lsn, ...message } = await first.next();
  const content = new Uint8Array();
  assert.deepEqual(message, { kind: "message", prefix: "lone", content, transactional: false });
  await first.close();

  const second = await db.openNamed({ manualAck: true });
  assert.equal((await second.next()).lsn, lsn);
  second.acknowledge(lsn);
  await second.close();
  await using third = await db.openNamed();
  assert.deepEqual(await third.rows(), [{ id: 1 }]);
});

Deno.test("feed: a reconnect repeats no commit, and begins a cut transaction again", async () => {
  await using db = await newSource(WIDE);
  await using proxy = startProxy();
  let reconnects = 0;
  const settings = { manualAck: true, onReconnect: () => reconnects++ };
  await using feed = await db.openNamed(settings, { port: proxy.port });
  await insert(db, 0);
  await feed.transaction();
  await db.kill();
  await insert(db, -1);
  assert.deepEqual(await feed.rows(), [{ id: -1, pad: null }]);
  proxy.cutAfter("down", 50_000);
  await db.run(MANY.replace("20000", "100"));
  const events = (await feed.transaction()).map(brief);
  const again = events.lastIndexOf("begin");
  assert.ok(again > 1);
  assert.equal(events.slice(again).length, 102);
  assert.equal(reconnects, 2);
});

Deno.test("feed: a silent network is noticed", async () => {
  await using db = await newSource();
  await using proxy = startProxy();
  await using feed = await db.openNamed({}, { port: proxy.port, ...BRISK });
  const old = await db.slot("active_pid");
  proxy.stall(["down"]);
  await insert(db, 1);
  assert.deepEqual(await feed.rows(), [{ id: 1 }]);
  assert.notEqual(await db.slot("active_pid"), old);
});

Deno.test("feed: a backend that outlives its socket's other end is evicted", async () => {
  await using db = await newSource();
  const upstream = [];
  // Unlike a proxy that passes a close on, this leaves the server none the wiser.
  await using proxy = serve(async (socket) => {
    const server = await Deno.connect({ hostname: "127.0.0.1", port });
    upstream.push(server);
    const pump = async (from, to) => {
      const buffer = new Uint8Array(4096);
      for (let n; (n = await from.read(buffer));) await writeAll(to, buffer.subarray(0, n));
    };
    await Promise.race([pump(socket, server), pump(server, socket)]);
  });
  using _sockets = { [Symbol.dispose]: () => upstream.forEach(closeQuietly) };
  await using feed = await db.openNamed({}, { port: proxy.port });
  proxy.cutAll();
  await insert(db, 1);
  assert.deepEqual(await feed.rows(), [{ id: 1 }]);
});

Deno.test("feed: a slow consumer holds the server back, and neither side gives up", async () => {
  await using db = await newSource(WIDE);
  // Losing the connection would end this feed, whose slot is temporary.
  const options = { wal_sender_timeout: "1000" };
  await using feed = await db.open({}, { options, applicationName: db.name });
  await db.run(MANY);
  await feed.next();
  await delay(1_300);
  const text = "SELECT wait_event FROM pg_stat_activity WHERE application_name = '$pub'";
  await eventually(async () => /^WalSenderWriteData$/i.test((await db.run(text))[0][0]));
  let count = 0;
  for await (const { kind } of feed) {
    if (kind === "commit") break;
    // Work that never lets the event loop run.
    if (count++ < 130) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
  }
  assert.equal(count, 20_000);
});

Deno.test("feed: close amid a large transaction still sends the last acknowledgement", async () => {
  await using db = await newSource(WIDE);
  const feed = await db.openNamed({ manualAck: true });
  await insert(db, 0);
  await db.run(MANY);
  const lsn = await commitOf(feed);
  await feed.next();
  feed.acknowledge(lsn);
  await feed.close();
  assert.deepEqual([await db.hasConfirmed(lsn), await db.slot("active")], [true, false]);
  await using again = await db.openNamed();
  await again.next();
  assert.equal(brief(await again.next()), "insert 1");
});

Deno.test("feed: a temporary slot goes with its feed, and losing it is an error", async () => {
  await using db = await newSource();
  const temporary = "FROM pg_replication_slots WHERE temporary";
  await (await db.open()).close();
  assert.deepEqual(await db.run(`SELECT 1 ${temporary}`), []);
  await using feed = await db.open();
  await db.run(`SELECT pg_terminate_backend(active_pid) ${temporary}`);
  const error = await failure(feed.next());
  assert.ok(error instanceof ConnectionError);
  assert.match(error.message, /temporary slot is gone/);
});

Deno.test("feed: a signal ends it, also while the slot waits for a transaction", async () => {
  await using db = await newSource();
  const reason = new Error("enough");
  assert.equal(await failure(db.open({ signal: AbortSignal.abort(reason) })), reason);
  let controller = new AbortController();
  await using feed = await db.open({ signal: controller.signal });
  const waiting = failure(feed.next());
  controller.abort(reason);
  assert.equal(await waiting, reason);

  controller = new AbortController();
  await db.run("BEGIN; INSERT INTO t VALUES (1)");
  const opening = failure(db.openNamed({ signal: controller.signal }));
  await eventually(() => db.slot("active"));
  controller.abort(reason);
  assert.equal(await opening, reason);
  await eventually(async () => await db.slot("active") === undefined);
  await db.run("ROLLBACK");
});
