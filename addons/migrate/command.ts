import { ConnectionParamsError, Pool } from "../../mod.ts";
import { databaseUrl, exit, onInterrupt } from "../../runtime/command.ts";
import { nodeModule } from "../../runtime/node_builtins.ts";
import { HELP, type Invocation, parseArguments, UsageError } from "./arguments.ts";
import { createFiles } from "./create.ts";
import { explain } from "./error.ts";
import { Migrator } from "./migrator.ts";
import type { MigrationStatus } from "./plan.ts";

/** What a command gives: a value for `--json`, or else lines. */
interface Outcome {
  readonly value: unknown;
  readonly lines: readonly string[];
}

/** Runs the command line, and gives the exit code. */
export async function main(args: readonly string[]): Promise<number> {
  if (args.includes("--help") || args.includes("-h")) {
    console.log(HELP);
    return 0;
  }
  try {
    const invocation = parseArguments(args);
    const { value, lines } = await perform(invocation);
    if (invocation.options.has("json")) console.log(JSON.stringify(value, null, 2));
    else for (const line of lines) console.log(line);
    return 0;
  } catch (error) {
    const isUsage = error instanceof UsageError;
    const lacksUrl = error instanceof ConnectionParamsError && !databaseUrl();
    const advice = isUsage ? "; see --help" : lacksUrl ? "; or set DATABASE_URL" : "";
    const message = nodeModule("util").stripVTControlCharacters(explain(error)) + advice;
    console.error(`error: ${message.replace(/\s*\n\s*/g, " ")}`);
    return isUsage ? 2 : 1;
  }
}

async function perform({ command, options, lockTimeout }: Invocation): Promise<Outcome> {
  const directory = options.get("directory") ?? "migrations";
  const dryRun = options.has("dry-run");
  if (command === "create") {
    const files = await createFiles(directory, options.get("name")!, dryRun);
    return listing(files, (file) => `${done("created", dryRun)} ${file}`);
  }

  // The second connection opens only to see who holds a lock.
  const pool = new Pool(databaseUrl(), { size: 2 });
  const report = options.has("json") ? console.error : console.log;
  const migrator = new Migrator(pool, {
    directory,
    table: options.get("table"),
    lockTimeout,
    onProgress: ({ action, name, milliseconds }) =>
      report(`${action} ${name} (${milliseconds} ms)`),
    onWait: () => console.error("waiting for another runner to finish"),
  });
  return await runOn(migrator, command, options).finally(() => pool.end());
}

async function runOn(
  migrator: Migrator,
  command: Exclude<Invocation["command"], "create">,
  options: Invocation["options"],
): Promise<Outcome> {
  const name = options.get("name");
  const dryRun = options.has("dry-run");
  switch (command) {
    case "status":
      return statusTable(await migrator.status());
    case "baseline":
      return listing(
        await migrator.baseline({ to: options.get("to")!, dryRun }),
        ({ action, name }) => `${done(action, dryRun)} ${name}`,
        "nothing to record",
      );
    case "pending":
      return listing(await migrator.pending(), labelled, "no migration is pending");
    case "executed":
      return listing(
        await migrator.executed(),
        (migration) => `${migration.appliedAt.toISOString()}  ${labelled(migration)}`,
        "no migration is applied",
      );
    case "repair":
      return listing(
        await migrator.repair({ name, dryRun }),
        ({ action, name, newName }) =>
          `${done(action, dryRun)} ${name}${newName ? ` to ${newName}` : ""}`,
        "nothing to repair",
      );
    default: {
      const to = command === "down" && options.get("to") === "0" ? 0 : options.get("to");
      const step = options.has("step") ? Number(options.get("step")) : undefined;
      const results = await interruptible((signal) =>
        migrator[command]({ to, step, name, dryRun, signal })
      );
      // Their lines were the progress.
      if (!dryRun && results.length > 0) return { value: results, lines: [] };
      const none = `nothing to ${command === "up" ? "apply" : "revert"}`;
      return listing(results, ({ action, name }) => `${done(action, dryRun)} ${name}`, none);
    }
  }
}

/** Ctrl-C cancels the running statement, which would otherwise go on holding its locks. */
async function interruptible<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const interrupt = (): void => {
    if (controller.signal.aborted) exit(130);
    controller.abort(new Error("interrupted"));
  };
  const stopListening = onInterrupt(interrupt);
  try {
    return await work(controller.signal);
  } finally {
    stopListening();
  }
}

function done(action: string, dryRun: boolean): string {
  return dryRun ? `would be ${action}:` : action;
}

function listing<T>(items: readonly T[], line: (item: T) => string, none = ""): Outcome {
  return { value: items, lines: items.length > 0 ? items.map(line) : [none] };
}

function statusTable(migrations: readonly MigrationStatus[]): Outcome {
  if (migrations.length === 0) return { value: migrations, lines: ["there are no migrations"] };
  const width = Math.max(4, ...migrations.map(({ name }) => name.length));
  const line = (name: string, state: string, time = ""): string =>
    `${name.padEnd(width)}  ${state.padEnd(12)}  ${time}`.trimEnd();
  const rows = migrations.map(({ name, state, appliedAt }) =>
    line(name, state, appliedAt?.toISOString())
  );
  return { value: migrations, lines: [line("NAME", "STATE", "APPLIED AT"), ...rows] };
}

function labelled({ name, problem }: { name: string; problem: string | null }): string {
  return problem ? `${name} (${problem})` : name;
}
