// Fails unless the profiles in the given folder cover enough of the source's lines.

import { projectPath } from "./workspace.ts";

const MINIMUM_PERCENT = 90;
const SOURCE = /^(errors\.ts|(query|connection|client|pool|replication|addons)\/)/;

const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
  args: ["coverage", "--lcov", `--include=^${import.meta.resolve("../")}`, Deno.args[0]],
}).output();
if (!success) throw new Error(new TextDecoder().decode(stderr));

let covered = 0;
let total = 0;
for (const record of new TextDecoder().decode(stdout).split("end_of_record")) {
  const field = (name: string): string => new RegExp(`^${name}:(.*)`, "m").exec(record)?.[1] ?? "";
  if (!SOURCE.test(field("SF").replace(projectPath(""), ""))) continue;
  covered += Number(field("LH"));
  total += Number(field("LF"));
}
const percent = covered / total * 100;
console.log(`Line coverage of the source: ${percent.toFixed(1)}% (${covered} of ${total})`);
if (!(percent >= MINIMUM_PERCENT)) Deno.exit(1);
