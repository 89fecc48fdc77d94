import { Client } from "@howdah/postgres";
import { uncrunch } from "graphql-crunch";
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { openPool, prepareDatabase } from "../database.ts";
import { readViews } from "../views.ts";
import { newDatabase } from "./support.ts";

const home = new URL("../", import.meta.url);

/** A copy of the application, whose files a test may edit. */
function copyApp() {
  const folder = Deno.makeTempDirSync();
  cpSync(fileURLToPath(home), folder, { recursive: true });
  const edit = (file, change) =>
    Deno.writeTextFileSync(`${folder}/${file}`, change(Deno.readTextFileSync(`${folder}/${file}`)));
  edit("deno.json", (text) => text.replaceAll('"../../', `"${new URL("../../", home)}`));
  return { folder, edit, [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }) };
}

/** Starts main.ts from another folder, gives `use` what it prints, and expects a clean exit. */
async function withServer(folder, databaseUrl, signal, use) {
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "--allow-all", `${folder}/main.ts`],
    cwd: "/",
    env: { DATABASE_URL: databaseUrl, PORT: "0" },
    stdout: "piped",
  }).spawn();
  try {
    let output = "";
    for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
      if (/Try: .*\n/.test(output += text)) break;
    }
    await use(/^Listening on (http:\/\/127\.0\.0\.1:\d+)/.exec(output)[1], output);
  } finally {
    child.kill(signal);
    assert.equal((await child.status).code, 0);
  }
}

/** Sends the request of each curl command in a text, and gives the bodies of the responses. */
function runSamples(origin, text) {
  const commands = text.matchAll(/curl '?http:[^/]*\/\/[^/]+([^\s']+)'?[^']*'query=([^']+)'/g);
  return Promise.all(Array.from(commands, async ([, path, query]) => {
    const body = new URLSearchParams({ query });
    return await (await fetch(origin + path, { method: "POST", body })).text();
  }));
}

Deno.test("main.ts answers the samples, stops, and starts again with changed files", async () => {
  await using database = await newDatabase();
  using app = copyApp();
  const readme = Deno.readTextFileSync(new URL("README.md", home));

  await withServer(app.folder, database.url, "SIGINT", async (origin, output) => {
    const [first, plain, crunched] = await runSamples(origin, readme);
    assert.deepEqual(JSON.parse(first), JSON.parse(/```json([^`]+)/.exec(readme)[1]));
    assert.deepEqual(uncrunch(JSON.parse(crunched).data), JSON.parse(plain).data);
    const sizes = `from ${plain.length} bytes to ${crunched.length}`;
    assert.ok(readme.replace(/\s+/g, " ").includes(sizes), sizes);
    assert.match((await runSamples(origin, output))[0], /"Bao Lindqvist"/);
  });

  app.edit("views/1_author.sql", (text) => text.replace("given_name || ' ' ||", "'Dr ' ||"));
  // The views read this column.
  const migration = "ALTER TABLE books ALTER title TYPE varchar(200)";
  Deno.writeTextFileSync(`${app.folder}/migrations/99_titles.sql`, migration);
  await withServer(app.folder, database.url, "SIGTERM", async (origin, output) => {
    assert.match((await runSamples(origin, output))[0], /"Dr Lindqvist"/);
  });

  await using client = new Client(database.url);
  assert.equal(await client.queryValue`SELECT count(*) FROM graphql_example.authors`, 4n);
  const schemas = await client.queryColumn`
    SELECT DISTINCT table_schema FROM information_schema.tables
    WHERE table_schema NOT IN ('pg_catalog', 'information_schema')`;
  assert.deepEqual(schemas, ["graphql_example"]);
});

Deno.test("main.ts says in one line why it cannot start", async () => {
  await using database = await newDatabase();
  using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const wrongPassword = Object.assign(new URL(database.url), { password: "open-sesame" }).href;
  const mistakes = [
    [{ PORT: "http" }, /PORT must be 0 to 65535/],
    [{ PORT: String(taken.addr.port) }, /in use/],
    [{ DATABASE_URL: wrongPassword }, /password authentication failed/],
  ];
  for (const [env, cause] of mistakes) {
    const { code, stderr } = await new Deno.Command(Deno.execPath(), {
      args: ["run", "--allow-all", "--quiet", fileURLToPath(new URL("main.ts", home))],
      env: { DATABASE_URL: database.url, PORT: "0", ...env },
    }).output();
    const printed = new TextDecoder().decode(stderr);
    assert.match(printed, /^The API cannot start\. .+\n$/);
    assert.match(printed, cause);
    assert.equal(code, 1);
  }
});

Deno.test("views are replaced all together or not at all", async () => {
  await using database = await newDatabase();
  await using pool = openPool(database.url);
  await pool.queryArray`CREATE VIEW public.not_ours AS SELECT 1 AS n`;
  await prepareDatabase(pool);
  const extra = { file: "6_extra.sql", text: "CREATE VIEW extra AS SELECT 2 AS n" };
  const views = [...readViews(), extra];
  await Promise.all([prepareDatabase(pool, views), prepareDatabase(pool, views)]);

  const broken = { file: "7_broken.sql", text: "CREATE VIEW broken AS SELECT nothing" };
  await assert.rejects(prepareDatabase(pool, [broken]), /7_broken.sql: column "nothing"/);
  assert.equal(await pool.queryValue`SELECT n FROM extra`, 2);

  await prepareDatabase(pool);
  await assert.rejects(pool.queryValue`SELECT n FROM extra`, /does not exist/);
  assert.equal(await pool.queryValue`SELECT n FROM public.not_ours`, 1);
});
