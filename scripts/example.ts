// Runs the example that its argument names on DATABASE_URL, or else on a throwaway server.
// The example stops before the server does, so that its requests in flight can finish.

import { constants } from "node:os";
import { clearPostgresVariables, installPostgres, Postgres } from "./postgres.ts";
import { projectPath, stop, Workspace } from "./workspace.ts";

/** Ctrl-C goes to a whole process group, so the server gets a group of its own. */
class DetachedWorkspace extends Workspace {
  override spawn(
    program: string,
    options: Deno.CommandOptions,
    stopSignal?: Deno.Signal,
  ): Deno.ChildProcess {
    return super.spawn(program, { ...options, detached: true }, stopSignal);
  }
}

async function provideDatabase(workspace: Workspace): Promise<void> {
  if (Deno.env.get("DATABASE_URL")) return;
  console.log("Starting a throwaway PostgreSQL on loopback...");
  clearPostgresVariables();
  const server = await Postgres.create(workspace, await installPostgres(workspace));
  Deno.env.set("DATABASE_URL", server.url);
}

/** Gives the exit code. */
async function run([program, ...programArgs]: string[]): Promise<number> {
  const interrupted = new Promise<number>((resolve) => {
    for (const signal of ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"] as const) {
      Deno.addSignalListener(signal, () => resolve(128 + constants.signals[signal]));
    }
  });
  await using workspace = new DetachedWorkspace();
  const earlyCode = await Promise.race([interrupted, provideDatabase(workspace)]);
  if (earlyCode) return earlyCode;

  const args = ["run", "--allow-all", projectPath(program), ...programArgs];
  const example = new Deno.Command(Deno.execPath(), { args }).spawn();
  const code = await Promise.race([interrupted, example.status.then(({ code }) => code)]);
  await stop(example, "SIGTERM");
  return code;
}

Deno.exit(await run(Deno.args));
