import assert from "node:assert/strict";
import { Client, ConnectionError } from "../mod.ts";
import { runProgram } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import { int32, startScripted, utf8 } from "./support/scripted.ts";
import { failure, newClient, plain, secure, warm } from "./support/server.ts";

Deno.test("limits: what the protocol cannot carry is refused before anything is sent", async () => {
  await using proxy = startProxy();
  await using client = newClient({ port: proxy.port });
  await client.connect();
  proxy.reset();
  const cyclic = [];
  cyclic.push(cyclic);
  const chunk = new Uint8Array(2 ** 20);
  await assert.rejects(
    client.queryArray("SELECT 1", new Array(65_536).fill(1)),
    /more than 65535 arguments/,
  );
  await assert.rejects(client.queryArray("SELECT 1", new Array(1_025).fill(chunk)), /1 GiB/);
  await assert.rejects(
    client.queryArray("SELECT 1", new Array(1_025).fill("x".repeat(2 ** 20))),
    /1 GiB/,
  );
  await assert.rejects(client.queryArray("SELECT 1\0; DROP TABLE t"), /zero byte/);
  await assert.rejects(client.queryArray("SELECT $1", [cyclic]), /6 dimensions/);
  await assert.rejects(client.notify("a\0b"), /zero byte/);
  assert.equal(proxy.bytes.up, 0);
});

Deno.test("limits: the most arguments and dimensions work", async () => {
  await using client = newClient();
  const args = Array.from({ length: 65_535 }, (_, n) => n);
  const text = `SELECT cardinality(ARRAY[${args.map((n) => `$${n + 1}`)}])`;
  assert.equal(await client.queryValue(text, args), 65_535);
  assert.equal((await client.describe(text)).parameters.length, 65_535);
  for (const { rows } of await warm(client, "SELECT $1::int[]", [[[[[[[1]]]]]]])) {
    assert.deepEqual(rows, [[[[[[[[1]]]]]]]]);
  }
});

Deno.test("limits: a 200 MB value, and 10 MB arguments over TLS", async () => {
  await using client = newClient();
  const big = await client.queryValue("SELECT repeat('0123456789', 20000000)");
  assert.deepEqual([big.length, big.slice(-3)], [200_000_000, "789"]);

  await using encrypted = new Client(secure);
  const bytes = new Uint8Array(10_000_000).map((_, i) => i * 7);
  const text = "é😀".repeat(1_700_000);
  for (
    const { rows: [row] } of await warm(encrypted, "SELECT $1::bytea, $2::text", [bytes, text])
  ) {
    assert.ok(row[0].length === bytes.length && row[0].every((byte, i) => byte === bytes[i]));
    assert.ok(row[1] === text);
  }
});

Deno.test("limits: a cell longer than V8's longest string rejects only its query", async () => {
  await using client = newClient();
  const error = await failure(
    client.queryArray("SELECT repeat(repeat('x', 1000), 540000) AS huge"),
  );
  assert.match(error.message, /Cannot decode column "huge"/);
  assert.equal(await client.queryValue("SELECT 1"), 1);
});

Deno.test("limits: a row over maxMessageBytes rejects only its query", async () => {
  await using client = newClient({ controls: { maxMessageBytes: 1_000 } });
  await client.connect();
  const { pid } = client.session;
  for (const size of [1_000, 5_000_000]) {
    await assert.rejects(
      client.queryArray("SELECT repeat('x', $1) FROM generate_series(1, 3)", [size]),
      /maxMessageBytes/,
    );
  }
  await assert.rejects(
    new Response(client.copyTo("COPY (SELECT repeat('x', 2000)) TO STDOUT")).text(),
    /maxMessageBytes/,
  );
  assert.equal((await client.queryValue("SELECT repeat('x', 900)")).length, 900);
  assert.equal(client.session.pid, pid);
});

Deno.test("limits: before login, a server cannot make us allocate much", async () => {
  for (const length of [2 ** 30, 40_000, 3, -1]) {
    await using server = startScripted((peer) =>
      peer.opening().then(() => peer.send(utf8("R"), int32(length)))
    );
    const error = await failure(newClient({ port: server.port }).connect());
    assert.ok(error instanceof ConnectionError);
    assert.match(error.message, /over the limit|impossible message length/);
  }
});

Deno.test("limits: they hold under a 48 MB heap, as does a flood of distinct statements", async () => {
  const { stdout } = await runProgram(
    `await using client = new howdah.Client(${
      JSON.stringify({ ...plain, controls: { maxMessageBytes: 1e6 } })
    });
     const outcomes = await Promise.allSettled([
       client.queryArray("SELECT repeat('x', 100000000)"),
       client.queryArray("SELECT 1", new Array(2000).fill(new Uint8Array(1e6))),
     ]);
     const padding = "x".repeat(2000);
     for (let n = 0; n < 60000; n += 500) {
       await Promise.all(Array.from({ length: 1000 }, (_, i) => client.queryArray(\`SELECT \${n + (i >> 1)} -- \${padding}\`)));
     }
     console.log(...outcomes.map(({ reason }) => reason.name), await client.queryValue("SELECT count(*)::int FROM pg_prepared_statements"));`,
    { flags: ["--allow-net", "--v8-flags=--max-old-space-size=48"] },
  );
  assert.equal(stdout, "RangeError RangeError 256\n");
});
