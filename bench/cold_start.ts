import type { Driver, Target } from "./drivers/driver.ts";

/** Times a new process from its launch to its first row: import and SCRAM included. */
export async function coldStart(open: (target: Target) => Driver): Promise<void> {
  const [launchedAt, transport, port, caFile] = Deno.args;
  const ca = transport !== "plain" ? Deno.readTextFileSync(caFile) : undefined;
  const driver = open({ port: Number(port), ca, connections: 1, fastLogin: transport === "fast" });
  const [row] = driver.rowsOf(await driver.point(7));
  const wall = performance.timeOrigin + performance.now() - Number(launchedAt);
  if (row.score !== 49) throw new Error("Wrong row");

  // Loaded only now, so that no driver finds Node's modules ready.
  const { cpuMilliseconds, peakMb } = await import(import.meta.resolve("./measure.ts"));
  console.log(JSON.stringify({ wall, cpu: cpuMilliseconds(), peakMb: peakMb(), p99: 0 }));
  await driver.end();
}
