// Runs main.ts as a process, from a folder that is not its own.

import assert from "node:assert/strict";
import { httpClient, newDatabase, shopState, twoTeas, until } from "./support.ts";

function spawnMain(env: Record<string, string>) {
  return new Deno.Command(Deno.execPath(), {
    args: ["run", "--allow-all", `${import.meta.dirname}/../main.ts`],
    cwd: "/",
    env: { PORT: "0", ...env },
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

async function startMain(env: Record<string, string>) {
  const child = spawnMain(env);
  const errors = new Response(child.stderr).text();
  const listening = Promise.withResolvers<string>();
  const reading = (async () => {
    let output = "";
    for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
      const [, address] = /Listening on (\S+)\. Try:\n +curl /.exec(output += text) ?? [];
      if (address) listening.resolve(address);
    }
    listening.reject(new Error(`It ended before it listened:\n${output}${await errors}`));
  })();
  const address = await listening.promise;
  return {
    ...httpClient(address),
    address,
    child,
    async [Symbol.asyncDispose]() {
      await child[Symbol.asyncDispose]();
      await reading;
    },
  };
}

function isRefused(address: string) {
  const { hostname, port } = new URL(address);
  return Deno.connect({ hostname, port: Number(port) })
    .then((socket) => (socket.close(), false), () => true);
}

Deno.test("main.ts", async (t) => {
  await using database = await newDatabase();

  async function stopsCleanly(signal: Deno.Signal, env: Record<string, string>) {
    await using shop = await startMain(env);
    assert.match(shop.address, /^http:\/\/127\.0\.0\.1:\d+$/);
    // The lock keeps an order in flight until the shutdown has begun.
    const { answer } = await database.pool.transaction(async (tx) => {
      await tx.queryArray`LOCK products`;
      const answer = shop.post("/orders", twoTeas);
      await until("the order waits", () =>
        tx.queryValue<boolean>`
          SELECT count(*) > 0 FROM pg_locks WHERE relation = 'products'::regclass AND NOT granted`);
      shop.child.kill(signal);
      await until("the port is closed", () => isRefused(shop.address));
      return { answer };
    });
    assert.equal((await answer).status, 201);
    assert.equal((await shop.child.status).code, 0);
  }

  await t.step("finishes a request in flight on SIGTERM", async () => {
    await stopsCleanly("SIGTERM", { DATABASE_URL: database.url });
    assert.deepEqual(await shopState(database.pool), { orders: 1, tea: 98 });
  });

  await t.step("starts again, from DATABASE_URL_FILE, and does the same on SIGINT", async () => {
    const file = await Deno.makeTempFile();
    try {
      await Deno.writeTextFile(file, `${database.url}\n`);
      await stopsCleanly("SIGINT", { DATABASE_URL: "", DATABASE_URL_FILE: file });
    } finally {
      await Deno.remove(file);
    }
    assert.deepEqual(await shopState(database.pool), { orders: 2, tea: 96 });
  });

  await t.step("keeps its tables and its history in its own schema", async () => {
    assert.deepEqual(
      await database.pool.queryColumn`
        SELECT schemaname || '.' || relname FROM pg_stat_user_tables ORDER BY relname`,
      ["migrations", "order_lines", "orders", "products"].map((name) => `nest_shop.${name}`),
    );
  });

  await t.step("says what is wrong with its environment", async () => {
    for (
      const [env, message] of [
        [{ DATABASE_URL: "", DATABASE_URL_FILE: "" }, /Set DATABASE_URL/],
        [{ DATABASE_URL: database.url, PORT: "http" }, /PORT must be a number/],
      ] as const
    ) {
      const { code, stderr } = await spawnMain(env).output();
      assert.match(new TextDecoder().decode(stderr), message);
      assert.equal(code, 1);
    }
  });
});
