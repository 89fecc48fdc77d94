// Runs some of the workloads on Node and Bun, with Howdah installed from its tarball.

import { installWithRuntimes, programOf, type RuntimeName, RUNTIMES } from "../scripts/runtimes.ts";
import { copyTree, projectPath, type Workspace } from "../scripts/workspace.ts";
import { runRound } from "./contest.ts";
import { combine, type Sample } from "./measure.ts";
import { NETWORK_WORKLOADS } from "./network_workloads.ts";
import { table, withSpread } from "./report.ts";
import { WORKLOADS } from "./workloads.ts";

const ACROSS_NETWORK = ["reads", "mixed", "locked", "transactions"];
const ON_LOOPBACK = ["serial", "serialTls", "pipelined", "pool", "objects", "writes"];
const RIVALS: [RuntimeName, Record<string, string>][] = [
  ["node24", { postgres_js: "postgres.js" }],
  ["bun", { postgres_js: "postgres.js", bun_sql: "`Bun.SQL`" }],
];

/** The ways to the server. `far` adds `delay` milliseconds to a round trip. */
export interface Routes {
  near: number;
  far: number;
  delay: number;
  caFile: string;
}

/** Copies the benchmark into an npm project, with its imports as such a project spells them. */
async function makeProject(workspace: Workspace): Promise<string> {
  const folder = workspace.serverFolder("runtimes-");
  await installWithRuntimes(folder, ["postgres@4.3.0"]);
  copyTree(projectPath("bench"), `${folder}/bench`, 0o755);
  for (const file of ["network_workloads", "drivers/howdah", "drivers/postgres_js"]) {
    const path = `${folder}/bench/${file}.ts`;
    const code = Deno.readTextFileSync(path)
      .replace(/"(\.\.\/)+mod\.ts"/, '"@howdah/postgres"')
      .replace(/"npm:(\w+)@[\d.]+"/, '"$1"');
    Deno.writeTextFileSync(path, code);
  }
  return folder;
}

export async function compareRuntimes(
  workspace: Workspace,
  { near, far, delay, caFile }: Routes,
  rounds: number,
): Promise<string> {
  const folder = await makeProject(workspace);
  const rows: string[][] = [];
  for (const name of [...ACROSS_NETWORK, ...ON_LOOPBACK]) {
    console.error(`Running ${name} on Node and Bun...`);
    const isFar = ACROSS_NETWORK.includes(name);
    const { title, passes } = (isFar ? NETWORK_WORKLOADS : WORKLOADS)[name];
    const args = [name, String(isFar ? far : near), caFile];
    const row = [`${title}${isFar ? `, ${delay} ms away` : ""}`];
    for (const [runtime, rivals] of RIVALS) {
      const worker = [programOf(runtime, folder), `${folder}/bench/worker.ts`];
      const drivers = ["howdah", ...Object.keys(rivals)];
      const results: Sample[][] = [];
      for (let round = 0; round < rounds; round++) {
        results.push((await runRound(workspace, drivers, args, passes, worker)).map(combine));
      }
      for (let i = 1; i < drivers.length; i++) {
        row.push(withSpread(results.map((samples) => samples[i].wall / samples[0].wall)));
      }
    }
    rows.push(row);
  }
  const header = RIVALS.flatMap(([runtime, rivals]) =>
    Object.values(rivals).map((rival) => `${RUNTIMES[runtime].title}, against ${rival}`)
  );
  return `### On Node and Bun\n\n${table(["Workload", ...header], rows)}`;
}
