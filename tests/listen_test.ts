import assert from "node:assert/strict";
import { ConnectionError } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import {
  admin,
  backendCount,
  captureLog,
  eventually,
  newClient,
  newPool,
  plain,
  temporary,
  uniqueName,
} from "./support/server.ts";

const next = async (subscription) =>
  (await subscription[Symbol.asyncIterator]().next()).value?.payload;
const notify = (channel, payload) => admin("SELECT pg_notify($1, $2)", [channel, payload]);

Deno.test("listen: gets its channel's notifications in order, at the commit", async () => {
  await using client = newClient();
  const channel = `Odd "${uniqueName()}"; --`;
  await using first = await client.listen(channel);
  await using second = await client.listen(channel);
  await using _other = await client.listen(channel.toLowerCase());
  await client.notify(channel.toLowerCase(), "elsewhere");
  await client.transaction((tx) => tx.notify(channel, "undone"), { rollback: true });
  await client.transaction((tx) => tx.notify(channel, "é'1"));
  await client.notify(channel);
  for await (const notification of first) {
    assert.deepEqual(notification, { channel, payload: "é'1", pid: client.session.pid });
    break;
  }
  await client.notify(channel, "after the first has left");
  assert.deepEqual([await next(second), await next(second), await next(second)], [
    "é'1",
    "",
    "after the first has left",
  ]);
  await assert.rejects(client.listen("x".repeat(64)), /truncate/);
});

Deno.test("listen: takes none of a pool's capacity, and one connection in all", async () => {
  const applicationName = uniqueName();
  const pool = newPool({ size: 1 }, { applicationName });
  const subscriptions = await Promise.all([
    pool.listen(applicationName),
    pool.listen(uniqueName()),
  ]);
  assert.deepEqual([pool.available, await backendCount(applicationName)], [1, 1]);
  await pool.notify(applicationName, "hello");
  assert.equal(await next(subscriptions[0]), "hello");
  const loops = subscriptions.map((subscription) => Array.fromAsync(subscription));
  await pool.end();
  assert.deepEqual(await Promise.all(loops), [[], []]);
  await assert.rejects(pool.listen("a"), ConnectionError);
  await eventually(async () => await backendCount(applicationName) === 0);
});

for (
  const [fault, inflict] of [["is cut", (proxy) => proxy.cutAll()], [
    "vanishes without a close",
    (proxy) => proxy.stall(),
  ]]
) {
  Deno.test(`listen: when the connection ${fault}, it listens again and reports the gap`, async () => {
    await using proxy = startProxy();
    await using client = newClient({ port: proxy.port });
    using log = captureLog();
    const channel = uniqueName();
    let gaps = 0;
    await using subscription = await client.listen(channel, {
      heartbeat: 50,
      onReconnect: () => gaps++,
    });
    await using _silent = await client.listen(uniqueName());
    inflict(proxy);
    await eventually(() => gaps > 0);
    await notify(channel, "back");
    assert.equal(await next(subscription), "back");
    assert.match(log.lines.join(), /may have been missed/);
  });
}

Deno.test("listen: outlasts a server that is down for a while, but not a refused login", async () => {
  await using role = await temporary("ROLE", "LOGIN PASSWORD 'secret'");
  let proxy = startProxy();
  await using client = newClient({
    user: role.name,
    port: proxy.port,
    connection: { interval: 1 },
  });
  const resumed = Promise.withResolvers();
  const subscription = await client.listen(role.name, { onReconnect: resumed.resolve });
  await proxy[Symbol.asyncDispose]();
  await new Promise((resolve) => setTimeout(resolve, 200));
  await using _ = proxy = startProxy({ port: proxy.port });
  await resumed.promise;
  await admin(`ALTER ROLE ${role} PASSWORD 'changed'`);
  proxy.cutAll();
  await assert.rejects(next(subscription), { code: "28P01" });
});

Deno.test("listen: overflow is an error, after the notifications that fitted", async () => {
  await using client = newClient();
  const channel = uniqueName();
  const small = await client.listen(channel, { maxQueue: 3 });
  await using large = await client.listen(channel);
  await client.queryArray`SELECT pg_notify(${channel}, n::text) FROM generate_series(1, 5) n`;
  while (await next(large) !== "5");
  const seen = [];
  await assert.rejects(Array.fromAsync(small, ({ payload }) => seen.push(payload)), /overflowed/);
  assert.deepEqual(seen, ["1", "2", "3"]);
});

Deno.test("listen: a signal ends it, even while it is connecting", async () => {
  await using client = newClient();
  const controller = new AbortController();
  const loop = Array.fromAsync(await client.listen("a", { signal: controller.signal }));
  controller.abort("enough");
  await assert.rejects(loop, (reason) => reason === "enough");

  await using proxy = startProxy();
  proxy.stallsNew = true;
  await using stuck = newClient({ port: proxy.port });
  await assert.rejects(stuck.listen("a", { signal: AbortSignal.timeout(30) }), {
    name: "TimeoutError",
  });
});

Deno.test("listen: keeps the process alive until it is closed", async () => {
  const channel = uniqueName();
  const program = runProgram(
    `
    const client = new howdah.Client(${JSON.stringify(plain)});
    for await (const { payload } of await client.listen("${channel}")) {
      console.log(payload);
      break;
    }`,
    { limit: 20_000 },
  );
  await eventually(async () =>
    (await admin("SELECT 1 FROM pg_stat_activity WHERE state = 'idle' AND query = $1", [
      `LISTEN "${channel}"`,
    ])).length > 0
  );
  await notify(channel, "woken");
  assert.equal((await program).stdout, "woken\n");
});
