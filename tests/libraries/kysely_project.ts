import assert from "node:assert/strict";
import { succeed } from "../support/program.ts";
import { plain } from "../support/server.ts";

export const VERSIONS = ["0.27.6", "0.28.21", "0.29.10"];
export const PACKAGE = { core: "@howdah/postgres", dialect: "@howdah/postgres/kysely" };
export const deno = Deno.execPath();

/** Fails unless the dialect uses the program's copy, and a failed commit frees its connection. */
export function program({ core, dialect, kysely = "kysely", options = "" }) {
  return `
    import { HowdahDialect } from "${dialect}";
    import { Pool } from "${core}";
    import * as kysely from "${kysely}";
    const pool = new Pool(${JSON.stringify(plain)}, { size: 1 });
    const db = new kysely.Kysely({ dialect: new HowdahDialect(pool, ${options}) });
    const doom = kysely.sql\`CREATE TEMP TABLE t (n int UNIQUE DEFERRABLE INITIALLY DEFERRED);
      INSERT INTO t VALUES (1), (1)\`;
    const code = await db.transaction().execute((trx) => doom.execute(trx)).catch((e) => e.code);
    const { rows } = await kysely.sql\`SELECT \${7}::int AS n\`.execute(db);
    const isOwn = db.introspection instanceof kysely.PostgresIntrospector;
    console.log(JSON.stringify([isOwn, code, rows, pool.stats.lent]));
    await db.destroy();`;
}

export function write(folder, files) {
  Deno.mkdirSync(folder, { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    const text = typeof content === "string" ? content : JSON.stringify(content);
    Deno.writeTextFileSync(`${folder}/${name}`, text);
  }
  return folder;
}

export async function assertRuns(command, args, cwd) {
  const { stdout } = await succeed(command, args, { cwd });
  assert.equal(stdout, '[true,"23505",[{"n":7}],0]\n');
}

export const assertDenoRuns = (cwd, ...args) =>
  assertRuns(deno, ["run", "--no-prompt", "--allow-net=127.0.0.1", ...args], cwd);
