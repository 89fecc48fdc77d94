// deno task soak [minutes]: 1,000 callers on 10 connections, while backends are
// killed and the server is restarted, and 40 more on a network that goes silent.
// It exits with 1 if anything is lost or leaks.

import assert from "node:assert/strict";
import { Client, Pool } from "../../mod.ts";
import { clearPostgresVariables, installPostgres, Postgres } from "../../scripts/postgres.ts";
import { main } from "../../scripts/workspace.ts";
import { startProxy } from "../support/proxy.ts";
import {
  callerActions,
  CONTENDED_DEFINITION,
  KILL_ONE,
  KILL_PID,
  perform,
  seededRandom,
  SHIFTING_DEFINITION,
  silenceSoon,
} from "./chaos.ts";
import { Ledger, LEDGER_COLUMNS } from "./ledger.ts";

const CALLERS = 1_000;
const SIZE = 10;
// A pool of its own meets the silences, so that the first runs without deadlines.
const REMOTE_CALLERS = 40;
const REMOTE_SIZE = 4;
const DEADLINE_MS = 2_000;
const KILL_EVERY_MS = 500;
const KILLS_PER_SAMPLE = 10;
const SAMPLES_PER_RESTART = 6;
const HANG_MS = 60_000;
const MAX_GROWTH = 1.15;

const minutes = Number(Deno.args[0] ?? 10);
if (!(minutes >= 0.5)) throw new Error("Usage: deno task soak [minutes, at least 0.5]");
const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function openSockets() {
  return [...Deno.readDirSync("/dev/fd")].filter(({ name }) => {
    try {
      return Deno.statSync(`/dev/fd/${name}`).isSocket;
    } catch {
      return false;
    }
  }).length;
}

await main(async (workspace) => {
  clearPostgresVariables();
  const server = await Postgres.create(workspace, await installPostgres(workspace));
  const socketsBefore = openSockets();
  const outsider = new Client(server.options);
  await outsider.queryArray(`CREATE TABLE ledger (${LEDGER_COLUMNS}); CREATE INDEX ON ledger (id);
    CREATE TABLE shifting ${SHIFTING_DEFINITION};
    CREATE TABLE contended ${CONTENDED_DEFINITION};
    CREATE TABLE remote_shifting ${SHIFTING_DEFINITION};
    CREATE TABLE remote_contended ${CONTENDED_DEFINITION}`);
  const options = { ...server.options, applicationName: "soak" };
  const pool = new Pool(options, { size: SIZE, reset: true });
  const proxy = Object.assign(startProxy({ target: server.port }), { recording: false });
  const remotePool = new Pool({
    ...options,
    port: proxy.port,
    connection: { timeout: DEADLINE_MS },
    controls: { queryTimeout: DEADLINE_MS },
  }, { size: REMOTE_SIZE, reset: true });
  const killer = new Client(server.options);
  // It fails while the server restarts, which ends the backend anyway.
  const kill = (pid) => killer.queryArray(KILL_PID, [pid]).catch(() => {});
  const ledger = new Ledger("ledger");
  const random = seededRandom(1);
  const common = { ledger, random, kill };
  const actions = callerActions({ ...common, pool, shifting: "shifting", contended: "contended" });
  const remoteActions = callerActions({
    ...common,
    pool: remotePool,
    shifting: "remote_shifting",
    contended: "remote_contended",
    copyTimeout: DEADLINE_MS,
  });
  const names = Object.keys(actions);

  const end = Date.now() + minutes * 60_000;
  const totals = { calls: 0, failed: 0, kills: 0, restarts: 0, silences: 0, longestMs: 0 };
  const startedAt = new Array(CALLERS + REMOTE_CALLERS).fill(Infinity);
  const samples = [];

  async function caller(index) {
    const own = index < CALLERS ? actions : remoteActions;
    while (Date.now() < end) {
      startedAt[index] = Date.now();
      const succeeded = await perform(own, names[random(names.length)]);
      totals.longestMs = Math.max(totals.longestMs, Date.now() - startedAt[index]);
      startedAt[index] = Infinity;
      totals.calls++;
      if (!succeeded) totals.failed++;
    }
  }

  async function saboteur() {
    while (Date.now() < end) {
      silenceSoon(proxy, random);
      totals.silences++;
      for (let i = 0; i < KILLS_PER_SAMPLE; i++) {
        await delay(KILL_EVERY_MS);
        totals.kills += (await outsider.queryArray(KILL_ONE, ["soak"])).rowCount;
      }
      await ledger.checkSoFar(outsider);
      globalThis.gc();
      const { heapUsed, rss } = Deno.memoryUsage();
      samples.push({
        heapMb: heapUsed / 2 ** 20,
        rssMb: rss / 2 ** 20,
        sockets: openSockets() - socketsBefore,
      });
      if (samples.length % SAMPLES_PER_RESTART > 0) continue;
      await ledger.checkUnknown(outsider, async () => {
        await outsider.end();
        await server.stop({ crash: totals.restarts++ % 2 === 0 });
        await server.start();
        await outsider.connect();
      });
      console.error(
        `${Math.max(0, (end - Date.now()) / 60_000).toFixed(1)} min left: ${totals.calls} calls`,
      );
    }
  }

  async function watchdog() {
    for (;;) {
      await delay(1_000);
      assert.ok(Date.now() - Math.min(...startedAt) < HANG_MS, "a call hangs");
    }
  }

  async function play() {
    await Promise.all([saboteur(), ...startedAt.map((_, index) => caller(index))]);
    startedAt[0] = Date.now();
    await Promise.all([pool.end(), remotePool.end(), killer.end()]);
    startedAt[0] = Infinity;
  }

  await Promise.race([watchdog(), play()]);
  await proxy[Symbol.asyncDispose]();
  while (
    await outsider.queryValue`SELECT count(*) FROM pg_stat_activity WHERE application_name = 'soak'`
  ) await delay(50);
  await ledger.checkAll(outsider);
  await outsider.end();

  // The first quarter is left out, while the heap finds its size.
  const quarter = (n) =>
    samples.slice(Math.floor(samples.length * (n - 1) / 4), Math.ceil(samples.length * n / 4));
  const trend = (key) =>
    [2, 4].map((n) => Math.round(median(quarter(n).map((sample) => sample[key])) * 10) / 10);
  const trends = { heapMb: trend("heapMb"), rssMb: trend("rssMb"), sockets: trend("sockets") };
  const mostSockets = Math.max(...samples.map(({ sockets }) => sockets));
  console.log({
    minutes,
    ...totals,
    writes: ledger.counts,
    secondAndLastQuarter: trends,
    mostSockets,
  });
  for (const key of ["heapMb", "rssMb"]) {
    assert.ok(trends[key][1] <= trends[key][0] * MAX_GROWTH, `${key} grew`);
  }
  // Each connection may have a cancel request open, and takes two more sockets in the proxy.
  // The proxy's listener and the two outside clients have their own.
  assert.ok(mostSockets <= 2 * (SIZE + 3 * REMOTE_SIZE) + 3, "too many sockets were open");
  assert.equal(openSockets(), socketsBefore, "sockets were left open");
  console.log("No write was lost or doubled, no call hung, and nothing leaked.");
});
