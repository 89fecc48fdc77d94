import { Client, PostgresError } from "../../mod.ts";
import { isNotFound, makeFolder, readFile, writeTextFile } from "../../runtime/files.ts";
import { databaseUrl } from "../../runtime/command.ts";
import { HELP, parseArguments, UsageError } from "./arguments.ts";
import { generate } from "./generate.ts";
import { MARK } from "./output.ts";

/** Runs the command, and gives its exit code. */
export async function runCommand(args: readonly string[]): Promise<number> {
  try {
    const { help, out, check, ...options } = parseArguments(args);
    if (help) {
      console.log(HELP);
      return 0;
    }
    const client = new Client(databaseUrl());
    const code = await generate(client, options).finally(() => client.end());
    console.log(out ? await update(out, code, check) : code.trimEnd());
    return 0;
  } catch (error) {
    const action = error instanceof PostgresError ? "Cannot read the database: " : "";
    const advice = /^Missing connection/.test((error as Error).message)
      ? "; or set DATABASE_URL"
      : "";
    console.error(`error: ${action}${(error as Error).message.replace(/\p{Cc}+/gu, " ")}${advice}`);
    return error instanceof UsageError ? 2 : 1;
  }
}

/** Brings the file up to date, or only checks it, and says what it did. */
async function update(path: string, code: string, onlyCheck = false): Promise<string> {
  const current = await readIfPresent(path);
  if (current === code) return `${path} is up to date`;
  if (onlyCheck) {
    const state = current === undefined ? "missing" : "stale";
    throw new Error(`${path} is ${state}: run the command without --check`);
  }
  if (current?.trim() && !current.includes(MARK)) {
    throw new Error(
      `Cannot write ${path}: it was not generated; remove it or choose another --out`,
    );
  }
  try {
    const folder = /^.+(?=[/\\])/s.exec(path)?.[0];
    if (folder && current === undefined) await makeFolder(folder);
    await writeTextFile(path, code);
  } catch (cause) {
    throw new Error(`Cannot write ${path}: ${(cause as Error).message}`, { cause });
  }
  return `Wrote ${path}`;
}

async function readIfPresent(path: string): Promise<string | undefined> {
  try {
    // A checkout on Windows may have changed the line ends.
    return new TextDecoder().decode(await readFile(path)).replaceAll("\r\n", "\n");
  } catch (cause) {
    if (isNotFound(cause)) return undefined;
    throw new Error(`Cannot read ${path}: ${(cause as Error).message}`, { cause });
  }
}
