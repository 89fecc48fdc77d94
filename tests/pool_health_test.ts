import assert from "node:assert/strict";
import { TimeoutError } from "../mod.ts";
import { startProxy } from "./support/proxy.ts";
import {
  backendCount,
  delay,
  eventually,
  failure,
  newPool,
  terminate,
  uniqueName,
} from "./support/server.ts";

Deno.test("pool: acquireTimeout fails waiters, and loses no capacity", async () => {
  await using pool = newPool({ size: 1, acquireTimeout: 300, lazy: false });
  await pool.initialized();
  const held = await pool.connect();
  const early = [failure(pool.connect()), failure(pool.queryArray`SELECT 1`)];
  await delay(20);
  for (const error of await Promise.all([...early, failure(pool.transaction(assert.fail))])) {
    assert.ok(error instanceof TimeoutError);
  }
  held.release();
  assert.deepEqual(pool.stats, { open: 1, idle: 1, lent: 0, waiting: 0 });
});

Deno.test("pool: acquireTimeout also covers a connection that will not open", async () => {
  await using proxy = startProxy();
  proxy.stallsNew = true;
  await using pool = newPool({ acquireTimeout: 30 }, { port: proxy.port });
  await assert.rejects(pool.queryArray`SELECT 1`, TimeoutError);
});

Deno.test("pool: idleTimeout closes idle connections, but not lent ones", async () => {
  const applicationName = uniqueName();
  await using pool = newPool({ size: 3, lazy: false, idleTimeout: 100 }, { applicationName });
  using held = await pool.connect();
  await pool.initialized();
  await eventually(async () => await backendCount(applicationName) === 1);
  assert.ok(held.connected);
  assert.equal(await pool.queryValue`SELECT 1`, 1);
});

Deno.test("pool: maxLifetime replaces connections under load, and fails no query", async () => {
  await using pool = newPool({ size: 2, maxLifetime: 40 });
  const pids = new Set();
  await Promise.all(Array.from({ length: 20 }, async () => {
    while (pids.size < 8) pids.add(await pool.queryValue`SELECT pg_backend_pid()`);
  }));
  await eventually(() => pool.stats.open === 0);

  using held = await pool.connect();
  await delay(80);
  assert.ok(held.connected);
});

Deno.test("pool: onConnect prepares each connection before anyone uses it", async () => {
  let calls = 0;
  await using pool = newPool({
    size: 2,
    async onConnect(client) {
      calls++;
      await delay(10);
      client.queryArray`SET app.ready = 'yes'`;
    },
  });
  const ready = (db) => db.queryValue`SHOW app.ready`;
  assert.deepEqual(await Promise.all([pool, pool, pool].map(ready)), ["yes", "yes", "yes"]);
  await eventually(() => pool.stats.idle === 2);

  using client = await pool.connect();
  await terminate(client.session.pid);
  await eventually(() => !client.connected);
  assert.equal(await ready(client), "yes");
  assert.equal(calls, 3);
});

Deno.test("pool: if onConnect throws, the caller gets that error and the connection closes", async () => {
  const applicationName = uniqueName();
  let problem = new Error("not ready");
  await using pool = newPool({ size: 1, onConnect: () => problem && Promise.reject(problem) }, {
    applicationName,
  });
  assert.equal(await failure(pool.queryArray`SELECT 1`), problem);
  await eventually(async () => await backendCount(applicationName) === 0);
  problem = undefined;
  assert.equal(await pool.queryValue`SELECT 1`, 1);
});

Deno.test("pool: an onConnect that never ends does not keep its slot", async () => {
  let calls = 0;
  const onConnect = () => calls++ === 0 && new Promise(() => {});
  await using pool = newPool({ size: 1, onConnect }, { connection: { timeout: 1_000 } });
  await assert.rejects(pool.queryArray`SELECT 1`, /Cannot set up/);
  assert.equal(await pool.queryValue`SELECT 1`, 1);
});

Deno.test("pool: a second end() can put a limit on the first", async () => {
  const pool = newPool();
  const entered = Promise.withResolvers();
  pool.transaction(() => new Promise(entered.resolve));
  await entered.promise;
  await Promise.all([pool.end(), pool.end({ timeout: 10 })]);
  assert.equal(pool.stats.open, 0);
});
