import { projectPath, type Workspace } from "../scripts/workspace.ts";
import type { Sample } from "./measure.ts";
import type { Workload } from "./workloads.ts";

const STUCK_MS = 60_000;
const DENO_WORKER = [Deno.execPath(), "run", "--allow-all", projectPath("bench/worker.ts")];

/** A worker process, which runs one pass each time that it is told to. */
class Contestant {
  readonly #child: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #output: ReadableStreamDefaultReader<Uint8Array>;

  constructor(workspace: Workspace, [program, ...args]: string[]) {
    this.#child = workspace.spawn(program, {
      args,
      stdin: "piped",
      stdout: "piped",
    });
    this.#input = this.#child.stdin.getWriter();
    this.#output = this.#child.stdout.getReader();
  }

  async pass(): Promise<Sample> {
    await this.#input.write(Uint8Array.of(1));
    const watchdog = setTimeout(() => this.#child.kill(), STUCK_MS);
    const { value } = await this.#output.read();
    clearTimeout(watchdog);
    if (!value) throw new Error("A worker failed, or was stuck");
    return JSON.parse(new TextDecoder().decode(value));
  }

  async end(): Promise<void> {
    await this.#input.close();
    await this.#child.status;
  }
}

/**
 * Runs one round: a new process for each driver, taking turns pass by pass, so
 * that a change in the machine's speed falls on all alike. Gives each driver's
 * timed passes.
 */
export async function runRound(
  workspace: Workspace,
  drivers: readonly string[],
  args: string[],
  [warmUp, timed]: Workload["passes"],
  worker: string[] = DENO_WORKER,
): Promise<Sample[][]> {
  const contestants = drivers.map((driver) =>
    new Contestant(workspace, [...worker, driver, ...args])
  );
  const samples: Sample[][] = drivers.map(() => []);
  for (let pass = 0; pass < warmUp + timed; pass++) {
    for (let turn = 0; turn < drivers.length; turn++) {
      const i = (pass + turn) % drivers.length;
      const sample = await contestants[i].pass();
      if (pass >= warmUp) samples[i].push(sample);
    }
  }
  await Promise.all(contestants.map((contestant) => contestant.end()));
  return samples;
}
