// deno task soak [minutes]: 1,000 callers on 10 connections, while backends are
// killed and the server is restarted. It exits with 1 if anything is lost or leaks.

import assert from "node:assert/strict";
import { Client, Pool } from "../../mod.ts";
import { clearPostgresVariables, installPostgres, Postgres } from "../../scripts/postgres.ts";
import { main } from "../../scripts/workspace.ts";
import { callerActions, KILL_ONE, perform, seededRandom, SHIFTING_DEFINITION } from "./chaos.ts";
import { Ledger, LEDGER_COLUMNS } from "./ledger.ts";

const CALLERS = 1_000;
const SIZE = 10;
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
    CREATE TABLE shifting ${SHIFTING_DEFINITION}`);
  const pool = new Pool({ ...server.options, applicationName: "soak" }, { size: SIZE });
  const ledger = new Ledger("ledger");
  const random = seededRandom(1);
  const actions = callerActions({ pool, ledger, shifting: "shifting", random });
  const names = Object.keys(actions);

  const end = Date.now() + minutes * 60_000;
  const totals = { calls: 0, failed: 0, kills: 0, restarts: 0, longestMs: 0 };
  const startedAt = new Array(CALLERS).fill(Infinity);
  const samples = [];

  async function caller(index) {
    while (Date.now() < end) {
      startedAt[index] = Date.now();
      const succeeded = await perform(actions, names[random(names.length)]);
      totals.longestMs = Math.max(totals.longestMs, Date.now() - startedAt[index]);
      startedAt[index] = Infinity;
      totals.calls++;
      if (!succeeded) totals.failed++;
    }
  }

  async function saboteur() {
    while (Date.now() < end) {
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

  await Promise.race([
    watchdog(),
    Promise.all([saboteur(), ...startedAt.map((_, index) => caller(index))]),
  ]);
  await pool.end();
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
  // Each connection may have a cancel request open, and the saboteur has its own.
  assert.ok(mostSockets <= 2 * SIZE + 1, "too many sockets were open");
  assert.equal(openSockets(), socketsBefore, "sockets were left open");
  console.log("No write was lost or doubled, no call hung, and nothing leaked.");
});
