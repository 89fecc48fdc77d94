import { commandLine } from "../../runtime/command.ts";

export const HELP = `Applies and reverts PostgreSQL migrations.

Usage: ${commandLine("migrate")} COMMAND [OPTIONS]

Commands:
  create NAME       Write NAME.sql and down/NAME.sql, or a module for NAME.ts
  up                Apply the pending migrations
  down              Revert the last migration
  status            List every migration with its state
  baseline          Record the migrations as far as --to as applied, without running them
  pending           List the migrations that are not applied
  executed          List the applied migrations
  repair            Make the history agree with edited, renamed and deleted files

Options:
  --to NAME         up, down, baseline: as far as NAME, inclusive; "down --to 0" reverts all
  --step N          up, down: run at most N migrations
  --name NAME       up, down, repair: only this migration; create: the new name
  --lock-timeout MS up, down: fail if a statement waits this long for a lock; or 5s, 1min
  --dry-run         Say what would be done, and change nothing
  --json            Print the result as JSON, and progress on stderr
  --directory PATH  The folder of the migrations (default: migrations)
  --table NAME      The history table, or SCHEMA.NAME (default: howdah_migrations)
  -h, --help        Show this text

It connects to DATABASE_URL, or else by PGHOST, PGDATABASE and the other PG* variables.
It exits with 1 on a failure, and with 2 on wrong usage.`;

const SHARED_OPTIONS = ["directory", "table", "json"];
const SWITCHES = ["json", "dry-run"];
const COMMANDS = {
  create: ["name", "dry-run"],
  up: ["to", "step", "name", "dry-run", "lock-timeout"],
  down: ["to", "step", "name", "dry-run", "lock-timeout"],
  status: [],
  baseline: ["to", "dry-run"],
  pending: [],
  executed: [],
  repair: ["name", "dry-run"],
};
const OPTIONS = [...SHARED_OPTIONS, ...Object.values(COMMANDS).flat()];

export class UsageError extends Error {}

export interface Invocation {
  readonly command: keyof typeof COMMANDS;
  /** By name, without the dashes. A switch has an empty value. */
  readonly options: ReadonlyMap<string, string>;
  /** In milliseconds. */
  readonly lockTimeout: number | undefined;
}

/** Its errors repeat no value, as one could be a URL with a password. */
export function parseArguments(args: readonly string[]): Invocation {
  const words: string[] = [];
  const options = new Map<string, string>();
  for (let i = 0; i < args.length; i++) {
    const [, flag, inline] = /^(-[^=]*)(?:=(.*))?$/s.exec(args[i]) ?? [];
    if (!flag) {
      words.push(args[i]);
      continue;
    }
    const name = flag.replace(/^--/, "");
    if (!OPTIONS.includes(name)) throw new UsageError(`there is no option ${flag}`);
    if (options.has(name)) throw new UsageError(`${flag} is given twice`);
    const isSwitch = SWITCHES.includes(name);
    if (isSwitch && inline !== undefined) throw new UsageError(`${flag} takes no value`);
    const value = isSwitch ? "" : inline ?? args[++i];
    if (!isSwitch && (!value || value.startsWith("--"))) {
      throw new UsageError(`${flag} needs a value`);
    }
    options.set(name, value);
  }

  const command = words.shift() as Invocation["command"];
  if (!Object.hasOwn(COMMANDS, command)) {
    throw new UsageError(`give one of the commands ${Object.keys(COMMANDS).join(", ")}`);
  }
  if (command === "create" && !options.has("name")) {
    if (words.length === 0) throw new UsageError("create needs a name");
    options.set("name", words.splice(0).join(" "));
  }
  if (words.length > 0) throw new UsageError(`${command} has an argument too many`);
  const allowed = [...SHARED_OPTIONS, ...COMMANDS[command]];
  const stray = [...options.keys()].find((name) => !allowed.includes(name));
  if (stray) throw new UsageError(`${command} does not take --${stray}`);
  if (["to", "step", "name"].filter((name) => options.has(name)).length > 1) {
    throw new UsageError("give only one of --to, --step and --name");
  }
  if (!/^[1-9]\d*$/.test(options.get("step") ?? "1")) {
    throw new UsageError("--step must be a whole number, 1 or more");
  }
  if (command === "baseline" && !options.has("to")) {
    throw new UsageError("baseline needs --to, the last migration that the database has");
  }
  return { command, options, lockTimeout: parseLockTimeout(options.get("lock-timeout")) };
}

function parseLockTimeout(value: string | undefined): number | undefined {
  if (value === undefined) return undefined;
  const [, number, unit] = /^(\d+)(ms|s|min)?$/.exec(value) ?? [];
  if (!number) {
    throw new UsageError("--lock-timeout must be milliseconds, or a time like 5s or 1min");
  }
  return Number(number) * (unit === "min" ? 60_000 : unit === "s" ? 1000 : 1);
}
