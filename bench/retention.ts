// Prints the kilobytes that stay alive when one short string is kept from each of 20 large results.

import { open } from "./drivers/howdah.ts";

const collect = (globalThis as unknown as { gc(): void }).gc;
const driver = open({ port: Number(Deno.args[0]), connections: 1 });

async function oneString(): Promise<string> {
  return (await driver.objects("SELECT * FROM mixed"))[25_000].email;
}

async function liveBytes(): Promise<number> {
  await new Promise((resolve) => setTimeout(resolve, 50));
  collect();
  collect();
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

for (let i = 0; i < 5; i++) await oneString();
// The baseline follows a small result, so that a retained large one would show.
await driver.objects("SELECT 1");
const before = await liveBytes();
const kept: string[] = [];
for (let i = 0; i < 20; i++) kept.push(await oneString());
console.log((await liveBytes() - before) / 1024 / kept.length);
await driver.end();
