// Runs a pass of one workload for each byte on stdin, and prints each sample as JSON.

import { measurePass } from "./measure.ts";
import { WORKLOADS } from "./workloads.ts";

const [driverName, workloadName, port, caFile] = Deno.args;
// Loaded only if needed, since it brings Howdah into every driver's process.
const workload = WORKLOADS[workloadName] ??
  (await import(import.meta.resolve("./network_workloads.ts"))).NETWORK_WORKLOADS[workloadName];
const { open } = await import(`./drivers/${driverName}.ts`);
const driver = open({
  port: Number(port),
  ca: workload.tls ? Deno.readTextFileSync(caFile) : undefined,
  connections: workload.connections ?? 1,
  queryTimeout: workload.queryTimeout,
  trustSchema: workload.trustSchema,
});
while (await Deno.stdin.read(new Uint8Array(1))) {
  console.log(JSON.stringify(await measurePass(workload, driver)));
}
await driver.end();
