// Rebuilds tables from a feed, under random writes and faults, and compares them with the source.

import assert from "node:assert/strict";
import { Client } from "../../mod.ts";
import { mayPass } from "../../replication/failures.ts";
import { openChangeFeed } from "../../replication/mod.ts";
import { within } from "../support/bounded.ts";
import { fc, seed } from "../support/fast_check.ts";
import { ownServer } from "../support/own_server.ts";
import { startProxy } from "../support/proxy.ts";
import { delay } from "../support/server.ts";

const TABLES = ["a", "b"];
const LARGE = "(SELECT string_agg(md5(random()::text), '') FROM generate_series(1, 200))";

const ROLLS = await fc.sample(fc.noBias(fc.nat(1e6)), { seed, numRuns: 10_000 });

/** Each user of chance has its own run of the rolls, whatever the others' timing. */
function dice(run) {
  let at = run * 2_000;
  return (sides) => ROLLS[at++ % ROLLS.length] % sides;
}

function randomStatement(roll) {
  const [table, id] = [TABLES[roll(2)], roll(30)];
  if (roll(60) === 0) return `TRUNCATE ${table}`;
  return [
    `INSERT INTO ${table} VALUES (${id}, 0, ${LARGE}) ON CONFLICT DO NOTHING`,
    `INSERT INTO ${table} VALUES (${id}, 0, NULL) ON CONFLICT DO NOTHING`,
    `UPDATE ${table} SET n = n + 1 WHERE id % 5 = ${id % 5}`,
    `UPDATE ${table} SET id = ${roll(30)} WHERE id = ${id}`,
    `DELETE FROM ${table} WHERE id = ${id}`,
    // These are never changed, so each one that is lost or repeated shows.
    "INSERT INTO log DEFAULT VALUES",
  ][roll(6)];
}

/** Applies whole transactions, and refuses a change that does not fit what it has. */
class Replica {
  tables = { a: new Map(), b: new Map(), log: new Map() };
  lsn;
  #pending = [];

  take(event) {
    if (event.kind === "begin") this.#pending = [];
    else if (event.kind !== "commit") this.#pending.push(event);
    else {
      for (const change of this.#pending) this.#apply(change);
      this.lsn = event.lsn;
    }
  }

  #apply({ kind, table, tables, row, old }) {
    if (kind === "truncate") return tables.forEach(({ table }) => this.tables[table].clear());
    const rows = this.tables[table];
    const { id } = old ?? row;
    const before = rows.get(id);
    assert.equal(rows.delete(id), kind === "update" || kind === "delete", `${kind} ${table} ${id}`);
    if (row) rows.set(row.id, { ...before, ...row });
  }
}

Deno.test("feed: replicas equal the source after kills, restarts and resumes", async () => {
  await using server = await ownServer();
  await using proxy = startProxy({ target: server.port });
  proxy.recording = false;
  const options = { ...server.options, connection: { attempts: 500, interval: 20 } };
  await using client = new Client(options);
  await client.queryArray(`
    CREATE TABLE a (id int PRIMARY KEY, n int, big text); CREATE TABLE b (LIKE a INCLUDING ALL);
    ALTER TABLE b REPLICA IDENTITY FULL; CREATE TABLE log (id serial PRIMARY KEY);
    INSERT INTO log SELECT FROM generate_series(1, 100); CREATE PUBLICATION p FOR ALL TABLES`);
  let isWriting = true;
  const seen = { reconnects: 0, resumes: 0 };

  async function write(roll) {
    await using writer = new Client(options);
    while (isWriting) {
      const text = Array.from({ length: 1 + roll(4) }, () => randomStatement(roll)).join(";");
      // Conflicts and restarts undo some, which the feed must then not show.
      await writer.queryArray(`SET LOCAL lock_timeout = 20; ${text}`).catch(() => {});
      await delay(roll(6));
    }
  }

  async function consume(slot, manualAck, roll) {
    const replica = new Replica();
    while (!replica.tables.log.has(0)) {
      const settings = { publication: "p", slot, manualAck, snapshot: true, from: replica.lsn };
      const onReconnect = () => seen.reconnects++;
      // Only opening may meet a fault and give up.
      await using feed = await openChangeFeed({ ...options, port: proxy.port }, {
        ...settings,
        onReconnect,
      }).catch((error) => assert.ok(mayPass(error), error));
      if (!feed) continue;
      let left = roll(300);
      for await (const event of feed) {
        replica.take(event);
        if (manualAck && event.kind === "commit" && roll(5) === 0) feed.acknowledge(event.lsn);
        if (left-- === 0 || replica.tables.log.has(0)) break;
      }
      seen.resumes++;
    }
    return replica;
  }

  const writers = Promise.all([write(dice(1)), write(dice(2))]);
  const consumers = Promise.all([consume("one", false, dice(3)), consume("two", true, dice(4))]);
  consumers.catch(() => {});
  const roll = dice(5);
  for (let step = 1; step <= 14; step++) {
    await delay(60 + roll(100));
    if (step % 5 === 0) {
      await server.stop({ crash: step === 10 });
      await server.start();
    } else if (roll(2) === 0) proxy.cutAfter("down", roll(5_000));
    else await client.queryArray("SELECT pg_terminate_backend(pid) FROM pg_stat_replication");
  }
  isWriting = false;
  await writers;
  await client.queryArray("INSERT INTO log VALUES (0)");
  for (const { tables } of await within(consumers, "the consumers", 30_000)) {
    for (const [name, rows] of Object.entries(tables)) {
      const source = await client.queryRows(`SELECT * FROM ${name} ORDER BY id`);
      assert.deepEqual([...rows.values()].sort((x, y) => x.id - y.id), source);
    }
  }
  assert.ok(seen.reconnects > 0 && seen.resumes > 2, Deno.inspect(seen));
});
