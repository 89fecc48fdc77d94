// The settings that Flyway and Diesel keep in a file beside a migration.

import { errorAt } from "./error.ts";
import { readOptionalText } from "./source.ts";

export interface FileSettings {
  inTransaction?: boolean;
  hasPlaceholders?: boolean;
}

const KEYS = new Map<string, keyof FileSettings>([
  ["executeInTransaction", "inTransaction"],
  ["run_in_transaction", "inTransaction"],
  ["placeholderReplacement", "hasPlaceholders"],
]);
const SETTING = /^(?:flyway\.)?"?(\w+)"?\s*=\s*(true|false)\s*(?:#.*)?$/i;
const SAYS_NOTHING = /^(#.*|encoding\s*=\s*utf-?8)?$/i;

export async function readSettings(sqlFile: string, hasOwnFolder: boolean): Promise<FileSettings> {
  const file = hasOwnFolder ? sqlFile.replace(/[^/]*$/, "metadata.toml") : `${sqlFile}.conf`;
  const lines = (await readOptionalText(file) ?? "").split("\n").map((line) => line.trim());
  const settings: FileSettings = {};
  for (const [index, line] of lines.entries()) {
    if (SAYS_NOTHING.test(line)) continue;
    const [, key, value] = SETTING.exec(line) ?? [];
    const known = KEYS.get(key);
    // One such as shouldExecute decides whether the migration runs at all.
    if (!known) {
      const why = `only ${[...KEYS.keys()].join(", ")} are understood, each true or false`;
      throw errorAt("use", { file, line: index + 1 }, why);
    }
    settings[known] = value.toLowerCase() === "true";
  }
  return settings;
}
