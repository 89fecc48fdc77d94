import assert from "node:assert/strict";
import { sql } from "../mod.ts";
import { delay, failure, newClient, newPool, newTable } from "./support/server.ts";

const intercepting = (...interceptors) => ({ controls: { interceptors } });
const slow = async (query, next) => {
  await delay(Number(query.args[0] ?? 0));
  return next(query);
};

Deno.test("interceptors: run outermost first, and may change the query or the result", async () => {
  const order = [];
  const layer = (name) => async (query, next) => {
    order.push(`${name} in`);
    const result = await next({
      ...query,
      text: `${query.text} || $${query.args.length + 1}`,
      args: [...query.args, name],
    });
    order.push(`${name} out`);
    return { ...result, rows: result.rows.map(([text]) => [`${name}(${text})`]) };
  };
  await using client = newClient(intercepting(layer("a"), layer("b")));
  assert.equal(await client.queryValue("SELECT $x", { x: "-" }), "a(b(-ab))");
  assert.deepEqual(order, ["a in", "b in", "b out", "a out"]);
});

Deno.test("interceptors: may answer alone, refuse, or try again", async () => {
  const refusal = new Error("refused");
  await using pool = newPool(
    {},
    intercepting((query, next) => {
      if (query.text === "canned") return { rows: [[7]] };
      if (query.text === "refused") throw refusal;
      if (query.text === "forgetful") return undefined;
      return next(query).catch(() => next({ ...query, text: "SELECT 'second try'" }));
    }),
  );
  assert.equal(await pool.queryValue("canned"), 7);
  assert.equal(await failure(pool.queryArray("refused")), refusal);
  await assert.rejects(pool.queryArray("forgetful"), /no result/);
  assert.equal(pool.stats.open, 0);
  assert.equal(await pool.queryValue("SELEC"), "second try");
});

Deno.test("interceptors: see the row mode, and whether a transaction is open", async () => {
  const seen = [];
  await using client = newClient(
    intercepting((
      query,
      next,
    ) => (seen.push([query.text, query.rowMode, query.inTransaction]), next(query))),
  );
  await client.queryArray("SELECT 1");
  await client.transaction((tx) => tx.queryObject("SELECT 2"));
  await Promise.all(["BEGIN", "SELECT 3", "COMMIT"].map((text) => client.queryArray(text)));
  await client.batch(["SELECT 4"]);
  await client.queryOne("SELECT 5");
  assert.deepEqual(seen.filter(([text]) => text.startsWith("SELECT")), [
    ["SELECT 1", "array", false],
    ["SELECT 2", "object", true],
    ["SELECT 3", "array", true],
    ["SELECT 4", "object", true],
    ["SELECT 5", "object", false],
  ]);
});

Deno.test("interceptors: a slow one changes no order, and no commit or end() overtakes it", async () => {
  await using table = await newTable("id serial, n int");
  const insert = (db, n) => db.queryArray(`INSERT INTO ${table} (n) VALUES ($1)`, [n]);
  const client = newClient(intercepting(slow));
  const tx = client.createTransaction("t");
  await Promise.all([
    insert(client, 30),
    insert(client, 1),
    tx.begin(),
    insert(tx, 20),
    insert(tx, 2),
    tx.commit(),
  ]);
  await Promise.all([insert(client, 10), client.end()]);
  const pool = newPool({}, intercepting(slow));
  await Promise.all([insert(pool, 40), pool.end()]);
  await using reader = newClient();
  assert.deepEqual(await reader.queryColumn(`SELECT n FROM ${table} ORDER BY id`), [
    30,
    1,
    20,
    2,
    10,
    40,
  ]);
});

Deno.test("interceptors: a batch stays one batch, and all or nothing", async () => {
  await using table = await newTable();
  await using client = newClient(intercepting(slow, (query, next) => {
    if (query.text === "refused") throw new Error("refused");
    return query.text === "canned" ? { rows: ["canned"] } : next(query);
  }));
  const insert = (n) =>
    sql`INSERT INTO ${sql.identifier(table.name)} VALUES (${n}) RETURNING txid_current()`;
  const [first, canned, last] = await client.batch([insert(20), "canned", insert(1)]);
  assert.deepEqual([canned.rows, first.rows], [["canned"], last.rows]);
  await assert.rejects(client.batch([insert(3), "refused"]), /refused/);
  await assert.rejects(client.batch([insert(4), "SELEC"]), { code: "42601" });
  assert.deepEqual(await client.queryColumn(`TABLE ${table}`), [20, 1]);
});

Deno.test("interceptors: one that queries its own client gets an error, not a hang", async () => {
  await using client = newClient(intercepting(async (query, next) => {
    if (query.text === "SELECT 'outer'") await client.queryArray("SELECT 'audit'");
    return next(query);
  }));
  await assert.rejects(client.queryArray("SELECT 'outer'"), /must not query the client/);
  assert.equal(await client.queryValue("SELECT 1"), 1);
});

Deno.test("interceptors: one that admits a query at a time fails a batch, and does not hang it", async () => {
  let turn = Promise.resolve();
  await using pool = newPool(
    {},
    intercepting((query, next) => turn = turn.catch(() => {}).then(() => next(query))),
  );
  const signal = AbortSignal.timeout(50);
  assert.equal(await failure(pool.batch(["SELECT 1", "SELECT 2"], { signal })), signal.reason);
  assert.equal(await pool.queryValue("SELECT 1"), 1);
});

Deno.test("interceptors: arguments are still read at the call", async () => {
  await using client = newClient(intercepting((query, next) => delay(1).then(() => next(query))));
  const shared = {};
  const calls = [1, 2].map((n) => client.queryValue`SELECT ${Object.assign(shared, { n })}::json`);
  assert.deepEqual(await Promise.all(calls), [{ n: 1 }, { n: 2 }]);
});

Deno.test("interceptors: a retry never lands in a later transaction", async () => {
  const again = Promise.withResolvers();
  await using client = newClient(
    intercepting((query, next) => next(query).then(() => again.promise).then(() => next(query))),
  );
  const tx = client.createTransaction("t");
  await tx.begin();
  const call = tx.queryArray("SELECT 1");
  await tx.rollback();
  await tx.begin();
  again.resolve();
  await assert.rejects(call, /is not open/);
});
