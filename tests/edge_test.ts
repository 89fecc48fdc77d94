import assert from "node:assert/strict";
import { freePort } from "../scripts/workspace.ts";
import { rootPath } from "./support/program.ts";
import { startProxy } from "./support/proxy.ts";
import {
  backendCount,
  certificates,
  delay,
  eventually,
  newClient,
  newPool,
  port,
  uniqueName,
} from "./support/server.ts";

Deno.test("edge: the example app serves HTTP, and recovers after being frozen", async () => {
  await using proxy = startProxy();
  const [httpPort, name] = [freePort(), uniqueName()];
  const app = new Deno.Command(Deno.execPath(), {
    args: [
      "run",
      "--no-prompt",
      "--allow-net",
      "--allow-env",
      `--cert=${certificates}/ca.crt`,
      "examples/edge_app.ts",
    ],
    cwd: rootPath,
    env: {
      PORT: String(httpPort),
      DATABASE_URL:
        `postgres://howdah:secret@127.0.0.1:${proxy.port}/howdah?sslmode=require&application_name=${name}`,
    },
    stdout: "null",
    stderr: "null",
  }).spawn();
  const greet = async (who) =>
    (await (await fetch(`http://127.0.0.1:${httpPort}/?name=${who}`)).json()).greeting;
  try {
    await eventually(() =>
      Deno.connect({ hostname: "127.0.0.1", port: httpPort }).then((c) => !c.close(), () => false)
    );
    assert.equal(await backendCount(name), 0);
    // In turn, so that no second connection is still logging in when the process is frozen.
    assert.deepEqual([await greet("a"), await greet("b'")], ["Hello, a", "Hello, b'"]);

    app.kill("SIGSTOP");
    const pending = greet("again");
    await delay(600);
    proxy.cutAll();
    await eventually(async () => await backendCount(name) === 0);
    app.kill("SIGCONT");
    assert.equal(await pending, "Hello, again");
  } finally {
    app.kill("SIGKILL");
    await app.status;
  }
});

Deno.test("edge: a query made on waking, before the close is seen, still succeeds", async () => {
  await using client = newClient({ port });
  await using killer = newClient();
  await Promise.all([client.connect(), killer.connect()]);
  const killed = killer
    .queryArray`SELECT pg_sleep(0.1), pg_terminate_backend(${client.session.pid})`;
  await delay(20);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1_000);
  assert.equal(await client.queryValue`SELECT 1`, 1);
  await killed;
});

Deno.test("edge: after a long sleep, a socket that died without a word is replaced", async () => {
  await using proxy = startProxy();
  await using pool = newPool({ size: 1 }, { port: proxy.port });
  await pool.queryArray`SELECT 1`;
  proxy.stall();
  const now = Date.now;
  Date.now = () => now() + 3_600_000;
  try {
    assert.equal(await pool.queryValue`SELECT 2`, 2);
  } finally {
    Date.now = now;
  }
  assert.equal(proxy.accepted, 2);
});
