import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as delay } from "node:timers/promises";

async function addressFrom(stdout) {
  let output = "";
  for await (const bytes of stdout.values({ preventCancel: true })) {
    output += new TextDecoder().decode(bytes);
    const address = /Listening on (\S+)\. /.exec(output)?.[1];
    if (address) return address;
  }
  assert.fail(`The shop did not start: ${output}`);
}

const isServing = (address) =>
  fetch(`${address}/products`).then((response) => response.text().then(() => response.ok))
    .catch(() => false);

Deno.test("nest: on the throwaway server, an order in flight at Ctrl-C is placed", async () => {
  await using shop = new Deno.Command(Deno.execPath(), {
    args: ["run", "--allow-all", "scripts/example.ts", "examples/nest/main.ts"],
    cwd: new URL("../../..", import.meta.url),
    env: { DATABASE_URL: "", PORT: "0" },
    stdout: "piped",
    stderr: "null",
    detached: true,
  }).spawn();
  const address = await addressFrom(shop.stdout);
  const drained = shop.stdout.pipeTo(new WritableStream());
  const order = request(`${address}/orders`, {
    method: "POST",
    agent: false,
    headers: { "content-type": "application/json", expect: "100-continue" },
  });
  await once(order, "continue");

  // A terminal signals the whole process group.
  Deno.kill(-shop.pid, "SIGINT");
  while (await isServing(address)) await delay(10);
  order.end(JSON.stringify({ customer: "Asha", lines: [{ sku: "assam", quantity: 1 }] }));
  const [response] = await once(order, "response");
  await once(response.resume(), "end");
  await drained;
  assert.equal(response.statusCode, 201);
  assert.equal((await shop.status).code, 130);
});
