import { rootPath } from "../support/program.ts";

/** The project's files below `path`, as paths from its root. */
export function filesIn(path) {
  if (!Deno.statSync(`${rootPath}/${path}`).isDirectory) return [path];
  return [...Deno.readDirSync(`${rootPath}/${path}`)].flatMap(({ name }) =>
    filesIn(`${path}/${name}`)
  ).sort();
}

export const read = (file) => Deno.readTextFileSync(`${rootPath}/${file}`);

/** From the innermost to the outermost. */
export const LAYERS = [
  "errors.ts",
  "log.ts",
  "option_names.ts",
  "query",
  "runtime",
  "connection",
  "client",
  "pool",
  "mod.ts",
  "replication",
];
