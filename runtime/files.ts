// The file access of /migrate and /codegen. Unlike the core's, it may prompt for a permission.

import { nodeModule } from "./node_builtins.ts";
import { IS_DENO } from "./system.ts";

export interface FolderEntry {
  readonly name: string;
  readonly isDirectory: boolean;
  readonly isSymlink: boolean;
}

export function readFile(path: string): Promise<Uint8Array> {
  return (IS_DENO ? Deno : nodeModule("fs/promises")).readFile(path);
}

export async function listFolder(path: string): Promise<FolderEntry[]> {
  if (IS_DENO) return await Array.fromAsync(Deno.readDir(path));
  const entries = await nodeModule("fs/promises").readdir(path, { withFileTypes: true });
  return entries.map((entry) => ({
    name: entry.name,
    isDirectory: entry.isDirectory(),
    isSymlink: entry.isSymbolicLink(),
  }));
}

/** Follows links, and rejects if nothing is there. */
export async function isFolder(path: string): Promise<boolean> {
  return IS_DENO
    ? (await Deno.stat(path)).isDirectory
    : (await nodeModule("fs/promises").stat(path)).isDirectory();
}

export async function makeFolder(path: string): Promise<void> {
  await (IS_DENO ? Deno : nodeModule("fs/promises")).mkdir(path, { recursive: true });
}

/** With `createNew`, rejects rather than replace a file. */
export function writeTextFile(
  path: string,
  text: string,
  { createNew = false }: { createNew?: boolean } = {},
): Promise<void> {
  return IS_DENO
    ? Deno.writeTextFile(path, text, { createNew })
    : nodeModule("fs/promises").writeFile(path, text, { flag: createNew ? "wx" : "w" });
}

export function isNotFound(error: unknown): boolean {
  return IS_DENO ? error instanceof Deno.errors.NotFound : codeOf(error) === "ENOENT";
}

/** Whether a path failed because a part of it is a file. */
export function isNotAFolder(error: unknown): boolean {
  return IS_DENO ? error instanceof Deno.errors.NotADirectory : codeOf(error) === "ENOTDIR";
}

function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | undefined)?.code;
}

export function pathOfUrl(url: URL): string {
  return nodeModule("url").fileURLToPath(url);
}

export function urlOfPath(path: string): string {
  return nodeModule("url").pathToFileURL(path).href;
}
