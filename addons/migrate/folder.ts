import { errorAt, MigrationError } from "./error.ts";
import { checksumOf, readSource } from "./source.ts";

/** A migration in the folder. */
export interface MigrationFile {
  readonly name: string;
  readonly file: string;
  readonly isSql: boolean;
  readonly text: string;
  readonly checksum: string;
}

const EXTENSION = /\.(sql|ts|js)$/i;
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

/** Applied as it is, it would be recorded, and what is written into it later never run. */
export function isUnwritten({ text }: MigrationFile): boolean {
  return text === UP_TEMPLATE || text === MODULE_TEMPLATE;
}

/** The same in every locale, and with numbers by value, so that 2 comes before 10. */
export function compareNames(a: string, b: string): number {
  const [x, y] = [a, b].map((name) =>
    `${name.replace(/\d+/g, (digits) => digits.padStart(32, "0"))}\0${name}`
  );
  return x < y ? -1 : Number(x > y);
}

/** A migration's name: that of its file, with no extension, however the file system spells it. */
export function nameOf(fileName: string): string {
  return fileName.replace(EXTENSION, "").normalize();
}

async function list(directory: string): Promise<{ name: string; file: string }[]> {
  const entries = await Array.fromAsync(Deno.readDir(directory));
  return entries
    .filter(({ name, isDirectory }) =>
      !isDirectory && EXTENSION.test(name) && !/^\.|\.d\.ts$/.test(name)
    )
    .map(({ name }) => ({ name: nameOf(name), file: `${directory}/${name}` }))
    .sort((a, b) => compareNames(a.name, b.name));
}

/** Reads every migration, in order. */
export async function readFolder(directory: string): Promise<MigrationFile[]> {
  const entries = await list(directory).catch((error) => {
    const isAbsent = error instanceof Deno.errors.NotFound;
    throw errorAt("read", { file: directory }, isAbsent ? "there is no such folder" : error);
  });
  const migrations: MigrationFile[] = [];
  for (const { name, file } of entries) {
    const last = migrations.at(-1);
    if (last?.name === name) throw errorAt("use", { file }, `${last.file} has the same name`);
    // Other tools keep these beside the migrations, and applying one would drop data.
    if (/\.down$/i.test(name)) throw errorAt("use", { file }, "what reverts belongs in down/");
    const text = await readSource(file);
    const checksum = await checksumOf(text);
    migrations.push({ name, file, isSql: /\.sql$/i.test(file), text, checksum });
  }
  return migrations;
}

/** Reads the file that reverts a SQL migration. */
export async function readDownFile(
  directory: string,
  migration: MigrationFile,
): Promise<{ file: string; text: string }> {
  const entries = await list(`${directory}/down`).catch((error) => {
    if (error instanceof Deno.errors.NotFound) return [];
    throw error;
  });
  const file = entries.find(({ name, file }) => name === migration.name && /\.sql$/i.test(file))
    ?.file;
  const text = file && await readSource(file);
  if (text === undefined || text === DOWN_TEMPLATE) {
    const why = `${directory}/down/${migration.name}.sql has not been written`;
    throw errorAt("revert", { file: migration.file }, why);
  }
  return { file: file!, text };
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
  const last = await list(directory).then((all) => all.at(-1)?.name ?? "", () => "");
  const now = BigInt(new Date().toISOString().replace(/\D/g, "").slice(0, 14));
  const next = BigInt(/^\d*/.exec(last)![0]) + 1n;
  const name = `${next > now ? next : now}_${label.trim().replace(/ +/g, "_")}`;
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
    await Deno.mkdir(file.slice(0, file.lastIndexOf("/")), { recursive: true });
    await Deno.writeTextFile(file, text, { createNew: true });
  }
  return Object.keys(files);
}
