import assert from "node:assert/strict";
import { tempFolder } from "./server.ts";

export const root = new URL("../..", import.meta.url).href.replace(/\/$/, "");
export const rootPath = decodeURIComponent(new URL(root).pathname);

/** Runs a command. The limit only keeps a failure from hanging. */
export async function runCommand(program, args, { limit = 120_000, ...options } = {}) {
  const child = new Deno.Command(program, {
    args,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    ...options,
    env: { NO_COLOR: "1", ...options.env },
  }).spawn();
  const timer = setTimeout(() => child.kill("SIGKILL"), limit);
  const { code, stdout, stderr } = await child.output();
  clearTimeout(timer);
  const text = (bytes) => new TextDecoder().decode(bytes);
  return { code, stdout: text(stdout), stderr: text(stderr) };
}

/** Runs a command that must succeed, and gives its output. */
export async function succeed(program, args, options) {
  const { code, stdout, stderr } = await runCommand(program, args, options);
  assert.equal(code, 0, `${args.join(" ")} exited with ${code}\n${stdout}\n${stderr}`);
  return { stdout, stderr };
}

/** Runs source code in a new process, with the driver's exports as `howdah`. */
export async function runProgram(source, { flags = ["--allow-net"], ...options } = {}) {
  using folder = tempFolder();
  const file = `${folder.path}/main.ts`;
  Deno.writeTextFileSync(file, `import * as howdah from "${root}/mod.ts";\n${source}`);
  return await succeed(
    Deno.execPath(),
    ["run", "--no-config", "--no-prompt", ...flags, file],
    options,
  );
}
