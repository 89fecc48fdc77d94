// Runs a pass of one workload for each byte on stdin, and prints each sample as JSON.

import { readFileSync } from "node:fs";
import process from "node:process";
import { measurePass } from "./measure.ts";
import { WORKLOADS } from "./workloads.ts";

const [driverName, workloadName, port, caFile] = process.argv.slice(2);
// Loaded only if needed, since it brings Howdah into every driver's process.
const workload = WORKLOADS[workloadName] ??
  (await import(import.meta.resolve("./network_workloads.ts"))).NETWORK_WORKLOADS[workloadName];
const { open } = await import(`./drivers/${driverName}.ts`);
const driver = open({
  port: Number(port),
  ca: workload.tls ? readFileSync(caFile, "utf8") : undefined,
  connections: workload.connections ?? 1,
  queryTimeout: workload.queryTimeout,
  trustSchema: workload.trustSchema,
});
for await (const _ of process.stdin) {
  console.log(JSON.stringify(await measurePass(workload, driver)));
}
await driver.end();
