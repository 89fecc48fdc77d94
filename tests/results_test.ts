import assert from "node:assert/strict";
import { z } from "npm:zod@4.6.7";
import { DataIntegrityError, NotFoundError, sql, SqlState, ValidationError } from "../mod.ts";
import { root, succeed } from "./support/program.ts";
import { testEachQueryable } from "./support/queryables.ts";
import { failure, newClient, newPool, tempFolder } from "./support/server.ts";

const series = (count) => sql`SELECT n FROM generate_series(1, ${count}::int) n`;

testEachQueryable("strict results: each method, on no, one and two rows", async (db) => {
  const [one, two] = [{ n: 1 }, { n: 2 }];
  const table = {
    queryRows: [[], [one], [one, two]],
    queryMany: [NotFoundError, [one], [one, two]],
    queryOne: [NotFoundError, one, DataIntegrityError],
    queryMaybeOne: [null, one, DataIntegrityError],
    queryColumn: [[], [1], [1, 2]],
    queryValue: [NotFoundError, 1, DataIntegrityError],
    queryMaybeValue: [null, 1, DataIntegrityError],
  };
  for (const [method, outcomes] of Object.entries(table)) {
    const actual = await Promise.all(
      [0, 1, 2].map((count) => db[method](series(count)).catch((error) => error.constructor)),
    );
    assert.deepEqual(actual, outcomes, method);
  }
  for (const method of ["queryColumn", "queryValue", "queryMaybeValue"]) {
    for (
      const text of ["SELECT 1, 2", "SELECT", "SELECT 1, 2 WHERE false", "SELECT 1, 2; SELECT 3"]
    ) {
      await assert.rejects(db[method](text), DataIntegrityError, text);
    }
  }
  assert.equal(await db.queryValue`SELECT NULL`, null);
});

Deno.test("SqlState: names the server's codes", async () => {
  await using client = newClient();
  for (
    const name of ["uniqueViolation", "serializationFailure", "undefinedTable", "queryCanceled"]
  ) {
    const condition = name.replace(/[A-Z]/g, "_$&");
    assert.equal(
      (await failure(client.queryArray(`DO $$ BEGIN RAISE ${condition}; END $$`))).code,
      SqlState[name],
    );
  }
});

Deno.test("schema: checks and transforms rows, sync or async, in every method", async () => {
  await using client = newClient();
  const shape = z.object({ n: z.number().max(2).transform(String) });
  for (const schema of [shape, shape.refine(() => Promise.resolve(true))]) {
    const expected = [{ n: "1" }, { n: "2" }];
    assert.deepEqual((await client.queryObject(series(2), { schema })).rows, expected);
    assert.deepEqual(await client.queryMany(series(2), { schema }), expected);
    assert.deepEqual(await Array.fromAsync(client.cursor(series(2), { schema })), expected);
    assert.deepEqual((await client.batch([{ text: "SELECT 1 AS n", schema }]))[0].rows, [
      expected[0],
    ]);
    for (
      const call of [
        () => client.queryRows(series(3), { schema }),
        () => Array.fromAsync(client.cursor(series(3), { schema, batchSize: 2 })),
      ]
    ) {
      const error = await failure(call());
      assert.ok(error instanceof ValidationError);
      assert.match(error.message, /^Row 3 .*: n: /);
      assert.deepEqual(error.issues.map(({ path }) => path), [["n"]]);
    }
  }
  assert.deepEqual(
    (await client.queryArray(series(1), { schema: z.tuple([z.coerce.string()]) })).rows,
    [["1"]],
  );
  assert.deepEqual(await client.queryColumn(series(2), { schema: z.coerce.string() }), ["1", "2"]);
  await assert.rejects(client.queryRows(series(1), { schema: {} }), /~standard/);
});

Deno.test("schema: gives the row type, and deno-postgres's types still fit", async () => {
  using folder = tempFolder();
  Deno.writeTextFileSync(
    `${folder.path}/types.ts`,
    `
    import { z } from "npm:zod@4.6.7";
    import { Client, type ClientOptions, Oid, Pool, type Queryable, type QueryObjectOptions, type QueryObjectResult, type QueryOptions, sql } from "${root}/mod.ts";
    declare const db: Queryable;
    const schema = z.object({ n: z.number().transform(String) });
    const row = await db.queryOne(sql\`\`, { schema });
    row.n satisfies string;
    // @ts-expect-error: the output is a string
    row.n satisfies number;
    (await db.queryMaybeOne({ text: "", schema }))?.n satisfies string | undefined;
    (await db.queryColumn(sql\`\`, { schema: z.bigint() })) satisfies bigint[];
    for await (const { n } of db.cursor(sql\`\`, { schema })) n satisfies string;

    interface Person { id: number }
    const options: ClientOptions = {
      port: "1", tls: { enforce: false }, connection: { attempts: 2 },
      controls: { decoders: { bool: (text: string) => text, [Oid.int4_array]: (text, _, parse) => parse(text, Number) } },
    };
    const client = new Client(options);
    const untyped: QueryOptions & QueryObjectOptions = { text: "" };
    await client.queryArray<[number]>(untyped);
    await client.queryObject<Person>(untyped);
    (await client.queryObject<Person>({ text: "", args: { id: 1 }, fields: ["id"] })) satisfies QueryObjectResult<Person>;
    (await client.queryArray<[number, string]>\`\${1}\`).rows[0][1] satisfies string;
    [client, new Pool(options, 1, true), client.createTransaction("t")] satisfies Queryable[];`,
  );
  await succeed(Deno.execPath(), ["check", "--no-config", `${folder.path}/types.ts`]);
});

Deno.test("errors: the stack leads to the caller's line", async () => {
  await using plain = newClient();
  await using intercepted = newPool({}, {
    controls: {
      interceptors: [async (query, next) => await next(query), (query, next) => next(query)],
    },
  });
  for (const db of [plain, intercepted]) {
    const calls = [
      () => db.queryArray`SELECT 1 / 0`,
      () => db.queryObject`SELECT '290000-01-01'::date`,
      () => db.queryOne`SELECT WHERE false`,
      () => db.queryValue(sql`SELECT pg_sleep(60)`, { timeout: 10 }),
      () => db.queryValue(series(1), { schema: z.string() }),
      () => db.batch(["SELEC"]),
      () => db.describe("SELEC"),
      () => db.copyFrom("COPY absent FROM STDIN", []),
      () => db.transaction((tx) => tx.queryArray`SELEC`),
      () => db.queryArray`SELECT pg_terminate_backend(pg_backend_pid())`,
      async () => {
        for await (const _ of db.cursor`SELEC`);
      },
    ];
    for (const call of calls) {
      const theCaller = async () => await call();
      const { stack } = await failure(theCaller());
      assert.match(stack, /theCaller \(.*results_test\.ts:\d+/, `${call}\n${stack}`);
    }
  }
});
