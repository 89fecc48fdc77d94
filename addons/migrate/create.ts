import { makeFolder, writeTextFile } from "../../runtime/files.ts";
import { MigrationError } from "./error.ts";
import { list } from "./listing.ts";
import { compareNames, roleOf } from "./names.ts";

const UP_TEMPLATE = "-- Write the change here.\n";
const DOWN_TEMPLATE = "-- Write what undoes the change here, or delete this file.\n";
const MODULE_TEMPLATE = `import type { Queryable } from "@howdah/postgres";

export async function up(db: Queryable): Promise<void> {
  // Write the change here.
  await db.queryArray\`\`;
}

export async function down(db: Queryable): Promise<void> {
  // Write what undoes the change here, or delete this function.
  await db.queryArray\`\`;
}
`;

/** Run as it is, it would be recorded, and what is written into it later never run. */
export function isUnwritten(text: string): boolean {
  return [UP_TEMPLATE, DOWN_TEMPLATE, MODULE_TEMPLATE].includes(text);
}

/** Writes the files of a new migration that sorts after the others, and gives their paths. */
export async function createFiles(
  directory: string,
  title: string,
  dryRun: boolean,
): Promise<string[]> {
  const [, label, extension] = /^([\p{L}\p{M}\p{N}_ -]+)(\.sql|\.ts)?$/u.exec(title ?? "") ?? [];
  if (!label?.trim()) {
    throw new TypeError(
      "Cannot create a migration: its name must be letters, digits, spaces, _ and -, " +
        "and may end in .sql or .ts",
    );
  }
  const { entries } = await list(directory, new Set());
  const last = entries.findLast(({ name }) => roleOf(name).kind === "up")?.name ?? "";
  const name = nextPrefix(last) + label.trim().replace(/ +/g, "_");
  if (compareNames(name, last) < 0) {
    throw new MigrationError(
      `Cannot create ${name}: it would run before ${last}, whose name starts with no number`,
    );
  }
  const files = extension === ".ts" ? { [`${directory}/${name}.ts`]: MODULE_TEMPLATE } : {
    [`${directory}/${name}.sql`]: UP_TEMPLATE,
    [`${directory}/down/${name}.sql`]: DOWN_TEMPLATE,
  };
  for (const [file, text] of dryRun ? [] : Object.entries(files)) {
    await makeFolder(file.slice(0, file.lastIndexOf("/")));
    await writeTextFile(file, text, { createNew: true });
  }
  return Object.keys(files);
}

function nextPrefix(last: string): string {
  const next = BigInt(/^v?(\d*)/i.exec(last)![1]) + 1n;
  if (roleOf(last).style === "flyway") return `V${next}__`;
  const now = BigInt(new Date().toISOString().replace(/\D/g, "").slice(0, 14));
  return `${next > now ? next : now}_`;
}
