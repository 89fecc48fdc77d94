// Packs the working tree, and installs it in a project beside Node and Bun, all from npm.

import { projectPath } from "./workspace.ts";

const isArm = Deno.build.arch === "aarch64";
const platform = `${Deno.build.os}-${isArm ? "arm64" : "x64"}`;
const NODE = platform === "darwin-arm64" ? `node-bin-${platform}` : `node-${platform}`;
const BUN = `@oven/bun-${Deno.build.os}-${isArm ? "aarch64" : "x64"}`;

/** The packages hold the programs themselves, so that no install script need run. */
export const RUNTIMES = {
  node22: { title: "Node 22.23.3", source: `${NODE}@22.23.3`, program: "bin/node" },
  node24: { title: "Node 24.21.0", source: `${NODE}@24.21.0`, program: "bin/node" },
  bun: { title: "Bun 1.5.0", source: `${BUN}@1.5.0`, program: "bin/bun" },
} as const;

export type RuntimeName = keyof typeof RUNTIMES;

async function run(program: string, args: string[], cwd: string): Promise<void> {
  const { success, stderr } = await new Deno.Command(program, { args, cwd }).output();
  if (!success) throw new Error(`${program} ${args[0]}: ${new TextDecoder().decode(stderr)}`);
}

/** Installs the package, the runtimes and `packages` in `folder`, and gives the tarball's path. */
export async function installWithRuntimes(
  folder: string,
  packages: string[] = [],
): Promise<string> {
  const tarball = `${folder}/howdah.tgz`;
  await run(Deno.execPath(), ["pack", "--allow-dirty", `--output=${tarball}`], projectPath(""));
  Deno.writeTextFileSync(`${folder}/package.json`, '{ "type": "module" }');
  const runtimes = Object.entries(RUNTIMES).map(([name, { source }]) => `${name}@npm:${source}`);
  const quietly = ["--no-audit", "--no-fund", "--no-bin-links", "--prefer-offline"];
  await run("npm", ["install", ...quietly, tarball, ...runtimes, ...packages], folder);
  return tarball;
}

export function programOf(runtime: RuntimeName, folder: string): string {
  return `${folder}/node_modules/${runtime}/${RUNTIMES[runtime].program}`;
}
