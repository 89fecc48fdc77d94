import { root, runCommand, succeed } from "../../support/program.ts";
import { newClient, tempFolder, temporary, url } from "../../support/server.ts";

const CONFIG = {
  imports: {
    "@howdah/postgres": `${root}/mod.ts`,
    "@howdah/postgres/loader": `${root}/addons/loader/mod.ts`,
    "@howdah/postgres/kysely": `${root}/addons/kysely/mod.ts`,
  },
  lock: false,
};

/** For programs. `same<A, B>(true)` compiles only if the two types are identical. */
export const PRELUDE = `
  import { Client, sql } from "@howdah/postgres";
  type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
  const same = <A, B>(_: Same<A, B>) => {};
  const url = Deno.env.get("DATABASE_URL");`;

/** A user's folder, and a new database with the given schema. */
export async function newProject(schema) {
  const database = await temporary("DATABASE");
  const folder = tempFolder();
  const connect = (controls) => newClient({ database: database.name, controls });
  const env = { DATABASE_URL: url.replace("/howdah?", `/${database}?`) };
  const project = {
    path: folder.path,
    database: database.name,
    db: connect(),
    connect,
    read: (file) => Deno.readTextFileSync(`${folder.path}/${file}`),
    write(file, content) {
      const path = `${folder.path}/${file}`;
      Deno.mkdirSync(path.slice(0, path.lastIndexOf("/")), { recursive: true });
      (typeof content === "string" ? Deno.writeTextFileSync : Deno.writeFileSync)(path, content);
    },
    /** Type-checks and runs a program, and gives the lines that it prints. */
    async run(source) {
      project.write("main.ts", source);
      const args = ["run", "--check", "--allow-all", "main.ts"];
      const { stdout } = await succeed(Deno.execPath(), args, { cwd: folder.path, env });
      return stdout.trimEnd().split("\n");
    },
    command: (args, variables) =>
      runCommand(Deno.execPath(), ["run", "-A", `${root}/addons/codegen/mod.ts`, ...args], {
        cwd: folder.path,
        env: { ...env, ...variables },
      }),
    async [Symbol.asyncDispose]() {
      await project.db.end();
      await database[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
  try {
    project.write("deno.json", JSON.stringify(CONFIG));
    await project.db.queryArray(schema);
  } catch (error) {
    await project[Symbol.asyncDispose]();
    throw error;
  }
  return project;
}
