import { Migrator } from "../../addons/migrate/mod.ts";
import { newPool, tempFolder, temporary } from "../support/server.ts";

/** A folder of migrations, and a migrator whose pool sees only a schema of its own. */
export async function newProject(files = {}, { controls, ...options } = {}) {
  const folder = tempFolder();
  const schema = await temporary("SCHEMA");
  const directory = `${folder.path}/migrations`;
  const pools = [];
  const connect = () => {
    pools.push(newPool({ size: 1 }, { options: { search_path: schema.name }, controls }));
    return pools.at(-1);
  };
  const pool = connect();
  const project = {
    root: folder.path,
    directory,
    schema: schema.name,
    pool,
    migrator: new Migrator(pool, { directory, ...options }),
    another: (more) => new Migrator(connect(), { directory, ...more }),
    write(files) {
      for (const [name, content] of Object.entries(files)) {
        const path = `${directory}/${name}`;
        Deno.mkdirSync(path.slice(0, path.lastIndexOf("/")), { recursive: true });
        if (content === null) Deno.removeSync(path);
        else if (typeof content === "string") Deno.writeTextFileSync(path, content);
        else Deno.writeFileSync(path, content);
      }
    },
    /** Those that migrations made. */
    tables: () =>
      pool.queryColumn`SELECT tablename FROM pg_tables
        WHERE schemaname = ${schema.name} AND tablename <> 'howdah_migrations' ORDER BY 1`,
    executed: async () => names(await project.migrator.executed()),
    async [Symbol.asyncDispose]() {
      await Promise.all(pools.map((pool) => pool.end()));
      await schema[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
  Deno.mkdirSync(`${directory}/down`, { recursive: true });
  project.write(files);
  return project;
}

export const names = (migrations) => migrations.map(({ name }) => name);

export const THREE = {
  "1_a.sql": "CREATE TABLE a (n int);",
  "down/1_a.sql": "DROP TABLE a;",
  "2_b.ts": `export const up = (db) => db.queryArray("CREATE TABLE b (n int)");
    export const down = (db) => db.queryArray("DROP TABLE b");`,
  "10_c.sql": "CREATE TABLE c (n int);",
  "down/10_c.sql": "DROP TABLE c;",
};
