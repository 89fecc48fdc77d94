import assert from "node:assert/strict";
import { generate } from "../../../addons/codegen/mod.ts";
import { sql } from "../../../mod.ts";
import { serverVersion } from "../../support/server.ts";
import { newProject, PRELUDE } from "./project.ts";

Deno.test("codegen: each primary, unique and foreign key has a loader", async () => {
  await using project = await newProject(`
    CREATE SCHEMA shop;
    CREATE DOMAIN tags AS text[];
    CREATE TABLE users (id int8 PRIMARY KEY, email text, nick text, tags tags UNIQUE);
    CREATE UNIQUE INDEX ON users (email) INCLUDE (nick);
    CREATE UNIQUE INDEX ON users (id);
    CREATE UNIQUE INDEX ON users (lower(nick));
    CREATE UNIQUE INDEX ON users (nick) WHERE id > 0;
    CREATE TABLE profiles (user_id int8 PRIMARY KEY REFERENCES users);
    CREATE TABLE shop.orders (user_id int8 REFERENCES users, n int, PRIMARY KEY (n, user_id));
    CREATE TABLE shop.lines (n int, user_id int8, FOREIGN KEY (n, user_id) REFERENCES shop.orders);
    INSERT INTO users VALUES (1, 'a@example.com'), (2, 'b@example.com');
    INSERT INTO shop.orders VALUES (1, 9), (2, 8), (1, 7);
    INSERT INTO shop.lines VALUES (7, 1), (7, 1), (8, 2)`);
  project.write("db.ts", await generate(project.db, { camelCase: true }));
  const lines = await project.run(`${PRELUDE}
    import { createLoaders, type ProfilesRow, type ShopOrdersRow } from "./db.ts";
    await using db = new Client(url);
    const loaders = createLoaders(db);
    console.log(Object.keys(loaders).join(" "));
    console.log((await loaders.usersByEmail.load("b@example.com"))?.id);
    const profile = await loaders.profilesByUserId.load(1);
    same<typeof profile, ProfilesRow | null>(true);
    const orders = await loaders.shopOrdersByUserId.load(1n);
    same<typeof orders, ShopOrdersRow[]>(true);
    console.log(profile, orders);
    console.log(await loaders.shopOrdersByNAndUserId.load([8, 2n]));
    const lists = await loaders.shopLinesByNAndUserId.loadMany([[7, 1], [7, 2], [null, 1]]);
    console.log(lists.map((list) => list.length));
    // @ts-expect-error: the key has two parts.
    void (() => loaders.shopOrdersByNAndUserId.load(8));`);
  assert.deepEqual(lines, [
    "profilesByUserId usersById usersByEmail shopLinesByNAndUserId shopOrdersByNAndUserId " +
    "shopOrdersByUserId",
    "2n",
    "null [ { userId: 1n, n: 7 }, { userId: 1n, n: 9 } ]",
    "{ userId: 2n, n: 8 }",
    "[ 2, 0, 0 ]",
  ]);
});

const ODD_NAMES = [
  ...["date", "promise", "Json", "database", "loaders", "class", "new", "__proto__", "constructor"],
  ...["user_log", "userLog", "UserLog", "user_log_row", "1st", "?", "_", " ", "a.b", "$1", "$x"],
  ...['a"b', "a'b", "a\\", "`${x}`", "*/", "a\nb", "a\u2028b", "größe", "名前", "🐘", "_ß_𐐨", "ŉ"],
];
const ODD_COMMENT = "*/ throw 1; /* `${x}` \\u \u2028 **/\r/\n@ts-expect-error";

Deno.test("codegen: odd names and comments compile, and reach the database intact", async () => {
  await using project = await newProject('CREATE SCHEMA "*/ ""e"""; CREATE TYPE nil AS ENUM ()');
  const { db } = project;
  const text = (value) => sql.unsafe(`'${value.replaceAll("'", "''")}'`);
  const quoted = ODD_NAMES.map((name) => sql.identifier(name));
  for (const [i, name] of ODD_NAMES.entries()) {
    const [table, type] = [sql.identifier("public", name), sql.identifier('*/ "e"', name)];
    await db.queryArray`
      CREATE TYPE ${type} AS ENUM (${text(name)});
      CREATE TABLE ${table} (${quoted[i]} ${type} PRIMARY KEY);
      INSERT INTO ${table} VALUES (${text(name)});
      COMMENT ON TYPE ${type} IS '@ts-expect-error';
      COMMENT ON TABLE ${table} IS ${text(ODD_COMMENT)};
      COMMENT ON COLUMN ${table}.${quoted[i]} IS ${text(name)}`;
    const comment = `-- ${ODD_COMMENT.replace(/[\r\n]/g, "")}`;
    const query = `${comment}\nSELECT ${quoted[i].text} FROM ${table.text}`;
    project.write(`queries/${name.replace("/", "")}.sql`, query);
  }
  await db.queryArray`
    CREATE TYPE json_input AS ENUM ('a'); CREATE TYPE "Range" AS ENUM ('a');
    CREATE TABLE empty ();
    CREATE TABLE wide (${sql.join(quoted.map((name) => sql`${name} date`))}, j json, r int4range)`;
  project.write("queries/then.sql", "SELECT $__proto__::text AS a, $größe::text AS b");

  let program = `${PRELUDE} await using db = new Client(url);`;
  for (const [decodeStrategy, camelCase] of [["auto", false], ["rich", true]]) {
    const queries = `${project.path}/queries`;
    const code = await generate(db, { decodeStrategy, camelCase, queries });
    for (const name of ODD_NAMES) {
      // The key that the driver really gives is the one in the types.
      const { columns } = await db.queryObject(sql`SELECT 1 AS ${sql.identifier(name)}`, {
        camelCase,
      });
      const key = JSON.stringify(columns[0]);
      program += `{ const _: ${decodeStrategy}Keys = ${key}; }`;
    }
    project.write(`${decodeStrategy}.ts`, code);
    program += `
      import * as ${decodeStrategy} from "./${decodeStrategy}.ts";
      type ${decodeStrategy}Keys = KeysOf<${decodeStrategy}.Loaders[keyof ${decodeStrategy}.Loaders]>;
      {
        const { createLoaders, then_, ...queries } = ${decodeStrategy};
        const rows: object[] = [];
        for (const query of Object.values(queries)) rows.push(...await query(db));
        const labels = rows.map((row) => Object.values(row)[0]);
        let found = 0;
        for (const loader of Object.values(createLoaders(db))) {
          const outcomes = await Promise.allSettled(labels.map(loader.load));
          found += outcomes.filter((outcome) => "value" in outcome && outcome.value).length;
        }
        console.log(JSON.stringify([labels.sort(), found]));
        console.log(await then_(db, { ["__proto__"]: "p", größe: "g" }));
      }`;
  }
  const lines = await project.run(`${program}
    type KeysOf<L> = L extends { loadMany(keys: never): Promise<(infer Row | null)[]> }
      ? keyof Row : never;
    same<auto.WideRow["date"], Date | number | null>(true);
    // Its columns would share a camelCase key, so they keep their names.
    same<keyof rich.WideRow, keyof auto.WideRow>(true);`);
  const expected = [
    JSON.stringify([ODD_NAMES.toSorted(), ODD_NAMES.length]),
    '[ { a: "p", b: "g" } ]',
  ];
  assert.deepEqual(lines, [...expected, ...expected]);
});

Deno.test("codegen: schemas choose the tables, and the client's settings change nothing", async () => {
  await using project = await newProject(`
    CREATE SCHEMA a; CREATE SCHEMA b;
    CREATE TYPE b.used AS ENUM ('z', 'y'); CREATE TYPE b.unused AS ENUM ();
    CREATE TABLE a.t (the_value b.used); CREATE TABLE b.t ();
    COMMENT ON TABLE a.t IS 'A table.'; COMMENT ON COLUMN a.t.the_value IS 'A column.'`);
  const code = await generate(project.db, { schemas: ["a"] });
  assert.deepEqual(
    code.match(/(?<=^export \w+ )\w+/gm),
    ["ColumnType", "BUsed", "ATRow", "ATInsert", "Database"],
  );
  assert.ok(code.includes('BUsed = "z" | "y";'));
  assert.ok(code.includes("/** A table. */\nexport interface ATRow {\n  /** A column. */\n"));
  await using other = project.connect({ decodeStrategy: "string", camelCase: true });
  assert.equal(await generate(other, { schemas: ["a"] }), code);
  await assert.rejects(generate(other, { schemas: ["c"] }), /has no schema "c"/);
  await assert.rejects(generate(other, { decodeStrategy: "text" }), /one of auto, string, rich/);
});

Deno.test("codegen: a NOT NULL that is not valid allows null", {
  ignore: serverVersion < 18,
}, async () => {
  await using project = await newProject(
    "CREATE TABLE t (n int); ALTER TABLE t ADD NOT NULL n NOT VALID",
  );
  assert.match(await generate(project.db), /TRow {\n {2}n: number \| null;/);
});
