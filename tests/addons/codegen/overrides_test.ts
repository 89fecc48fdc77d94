import assert from "node:assert/strict";
import { parseArguments } from "../../../addons/codegen/arguments.ts";
import { generate } from "../../../addons/codegen/mod.ts";
import { newProject, PRELUDE } from "./project.ts";

const SCHEMA = `
  CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN email AS text;
  CREATE TABLE users (
    id int8 PRIMARY KEY, profile jsonb NOT NULL, tags jsonb, mail email, price numeric,
    prices numeric[], moods mood[], cost numeric, seen timestamptz NOT NULL DEFAULT '2024-06-01Z');
  CREATE VIEW cards AS SELECT id, profile AS card FROM users;
  CREATE VIEW decks AS TABLE cards`;

Deno.test("codegen: overrides and marks reach rows, inserts, loaders and queries", async () => {
  await using project = await newProject(SCHEMA);
  project.write(
    "types.ts",
    `export interface Profile { age: number }
    export type Id = number & { readonly brand: "user" };`,
  );
  project.write(
    "sql/users/find.sql",
    `-- @returns one
    -- @not-null $ID, pair
    -- @override pair = [number, Json]
    -- @override $like = Partial<import("./types.ts").Profile>
    SELECT profile, seen, price, json_build_array(1, 2) AS pair, 'a' AS kind
    FROM users WHERE id = $id AND profile @> $like`,
  );
  project.write("sql/echo.sql", "SELECT $1::int AS a, $2::int AS b");
  const { code, stderr } = await project.command([
    ...["--out=db.ts", "--queries=sql", "--decode-strategy=plain"],
    ...["--override", 'users.profile=import("./types.ts").Profile'],
    '--override=public.users.id=import("./types.ts").Id',
    ...["--override", "users.tags=string[]", "--override", "users.cost = { cents: number }"],
    ...["--override", 'users/find.sql:kind="a" | "b"', "--not-null", "users/find.sql:kind"],
    ...["--type-override", "numeric=number", "--type-override", "email=`${string}@${string}`"],
    ...["--not-null", "cards.id", "--not-null", "echo.sql:$2"],
  ]);
  assert.deepEqual([code, stderr], [0, ""]);
  project.write("auto.ts", await generate(project.db, { typeOverrides: { mood: "1 | 2" } }));
  const lines = await project.run(`${PRELUDE}
    import type { Sql } from "@howdah/postgres";
    import type * as auto from "./auto.ts";
    import * as q from "./db.ts";
    import type { Id, Profile } from "./types.ts";
    type Mail = \`\${string}@\${string}\`;
    same<Omit<q.UsersRow, "moods">, {
      id: Id; profile: Profile; tags: string[] | null; mail: Mail | null; price: number | null;
      prices: (number | null)[] | null; cost: { cents: number } | null; seen: Date;
    }>(true);
    same<Pick<q.UsersInsert, "id" | "profile" | "tags" | "mail" | "cost">, {
      id: Id; profile: Profile | Sql; tags?: Sql | null; mail?: Mail | null;
      cost?: string | bigint | number | null;
    }>(true);
    same<q.CardsRow, { id: Id; card: Profile | null }>(true);
    same<q.DecksRow, { id: Id | null; card: Profile | null }>(true);
    same<q.UsersFindArgs, { id: number | bigint | string; like: Partial<Profile> | Sql | null }>(true);
    same<q.UsersFindResult, {
      profile: Profile; seen: Date; price: number | null; pair: [number, q.Json]; kind: "a" | "b";
    }>(true);
    same<Parameters<typeof q.echo>[1], readonly [number | null, number]>(true);
    same<Parameters<q.Loaders["usersById"]["load"]>[0], Id | null>(true);
    same<auto.UsersRow["moods"], (1 | 2 | null)[] | null>(true);

    await using db = new Client({
      connectionString: url, controls: { decodeStrategy: "plain", decoders: { numeric: Number } },
    });
    const id = 1 as Id;
    const row: q.UsersInsert = {
      id, profile: { age: 3 }, tags: sql.json([]), price: 1.5, prices: [2], moods: ["calm"],
    };
    await db.queryArray\`INSERT INTO users \${sql.insert(row)}\`;
    console.log(await Response.json(await q.createLoaders(db).usersById.load(id)).text());
    console.log(await Response.json(await q.usersFind(db, { id, like: { age: 3 } })).text());
    await using other = new Client({ connectionString: url, controls: { decoders: { mood: () => 1 } } });
    console.log(await other.queryValue\`SELECT moods FROM users\`);`);
  assert.deepEqual(lines, [
    '{"id":1,"profile":{"age":3},"tags":[],"mail":null,"price":1.5,"prices":[2],"moods":["calm"],' +
    '"cost":null,"seen":"2024-06-01T00:00:00.000Z"}',
    '{"profile":{"age":3},"seen":"2024-06-01T00:00:00.000Z","price":1.5,"pair":[1,2],"kind":"a"}',
    "[ 1 ]",
  ]);
});

Deno.test("codegen: an override or mark that is malformed or matches nothing is named", async () => {
  await using project = await newProject(SCHEMA);
  const queries = `${project.path}/sql`;
  project.write("sql/q.sql", "SELECT $a::int AS b");
  const typed = (type) => ({ overrides: { "users.id": type } });
  for (
    const [options, message] of [
      [{ overrides: { "users.nope": "1" } }, /override "users.nope" matches no column/],
      [{ notNull: ["id"] }, /mark "id" matches no column/],
      [{ typeOverrides: { bigint: "1" } }, /"bigint" matches no type/],
      [{ notNull: ["q.sql:b"] }, /"q.sql:b" is for a query, but no folder/],
      [{ queries, notNull: ["r.sql:b"] }, /"r.sql:b" matches no file/],
      [{ queries, notNull: ["q.sql:$b"] }, /"q.sql:\$b" names no argument.* has b, \$a/],
      [{ overrides: { "users.id": "1", "public.users.id": "2" } }, /has another/],
      [{ notNull: "users.id" }, /notNull must be an array/],
      [{ overrides: new Map() }, /overrides must be a plain object/],
      [typed(Number), /"users.id" must be a TypeScript type/],
      [typed("{ a: 1"), /"users.id" lacks a }/],
      [typed("1; f()"), /stray ;/],
      [typed("1 // one"), /comment/],
      [typed("'a"), /does not close its '/],
    ]
  ) await assert.rejects(generate(project.db, options), message);
  for (
    const [line, message] of [
      ["@not-null $c", /q.sql: @not-null names no argument: "\$c"/],
      ["@override a = 1", /q.sql: @override names no column: "a"/],
      ["@override b number", /takes a name and a type/],
      ["@overrides b = 1", /@overrides is not @override/],
    ]
  ) {
    project.write("sql/q.sql", `-- ${line}\nSELECT $a::int AS b`);
    await assert.rejects(generate(project.db, { queries }), message);
  }
  assert.throws(() => parseArguments(["--override", "t.a"]), /--override needs a name, then =/);
  assert.throws(() => parseArguments(["--override=t.a=1", "--override=t.a=2"]), /twice for t.a/);
});
