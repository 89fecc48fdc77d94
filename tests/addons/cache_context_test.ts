import assert from "node:assert/strict";
import { cacheQueries } from "../../addons/cache/mod.ts";
import { admin, newClient, newPool, temporary } from "../support/server.ts";

const TTL = "-- @cache-ttl 60\n";
const WHO = `${TTL}SELECT concat_ws(' ', current_database(), current_user,
  nullif(current_setting('app.tenant', true), '')) AS who, random()`;

function sharedCache() {
  const storage = new Map();
  return { storage, controls: { interceptors: [cacheQueries({ storage })] } };
}

/** Checks whose rows it gets, and says whether a second query got the same ones. */
async function isCachedAs(db, expected, text = WHO) {
  const [first, second] = [await db.queryOne(text), await db.queryOne(text)];
  assert.deepEqual([first.who, second.who], [expected, expected]);
  return first.random === second.random;
}

Deno.test("cache context: pools that share an interceptor each get their own rows", async () => {
  const { controls } = sharedCache();
  const setTenant = (n) => (client) =>
    client.queryArray`SELECT set_config('app.tenant', ${n}, false)`;
  const kinds = [
    [{}, "howdah howdah"],
    [{ database: "postgres" }, "postgres howdah"],
    [{ user: "scram_user" }, "howdah scram_user"],
    [{ options: { "app.tenant": "1" } }, "howdah howdah 1"],
    [{ onConnect: setTenant(2) }, "howdah howdah 2"],
    [{ onConnect: setTenant(3) }, "howdah howdah 3"],
  ];
  await using stack = new AsyncDisposableStack();
  const pools = kinds.map(([options]) => stack.use(newPool({}, { ...options, controls })));
  const rows = await Promise.all(pools.map((pool) => pool.queryOne(WHO)));
  assert.deepEqual(rows.map(({ who }) => who), kinds.map(([, who]) => who));
  for (const [i, pool] of pools.entries()) {
    assert.ok(await isCachedAs(pool, kinds[i][1]));
    assert.ok(await isCachedAs(pool, kinds[i][1], `-- @cache-key who\n${WHO}`));
  }
});

Deno.test("cache context: a role or a setting gets its own rows, awaited or not", async () => {
  await using client = newClient({ controls: sharedCache().controls });
  const before = await client.queryOne(WHO);
  const [, { who }] = await Promise.all([
    client.queryArray("SET ROLE scram_user"),
    client.queryOne(WHO),
  ]);
  assert.equal(who, "howdah scram_user");
  assert.ok(await isCachedAs(client, "howdah scram_user"));
  await client.queryArray("RESET ROLE");
  assert.deepEqual(await client.queryOne(WHO), before);
  for (const tenant of ["a", "b"]) {
    await client.queryArray`SELECT set_config('app.tenant', ${tenant}, false)`;
    assert.ok(await isCachedAs(client, `howdah howdah ${tenant}`));
  }
});

Deno.test("cache context: state that cannot be told turns the cache off", async () => {
  await using schema = await temporary("SCHEMA");
  await admin(`
    CREATE FUNCTION ${schema}.enter(t text) RETURNS text RETURN set_config('app.tenant', t, false);
    CREATE FUNCTION ${schema}.harmless() RETURNS int RETURN 1`);
  await using client = newClient({ controls: sharedCache().controls });
  await client.queryArray(`SELECT ${schema}.harmless()`);
  assert.ok(await isCachedAs(client, "howdah howdah"));
  for (const tenant of ["a", "b"]) {
    await client.queryArray(`SELECT ${schema}.enter($1)`, [tenant]);
    assert.equal(await isCachedAs(client, `howdah howdah ${tenant}`), false);
  }
});

Deno.test("cache context: a role that a borrower left in a pool is never cached for others", async () => {
  const { storage, controls } = sharedCache();
  await using pool = newPool({ size: 1 }, { controls });
  const client = await pool.connect();
  const waiting = pool.queryOne(WHO);
  await client.queryArray("SET ROLE scram_user");
  client.release();
  assert.equal((await waiting).who, "howdah scram_user");
  assert.equal(await isCachedAs(pool, "howdah scram_user"), false);
  assert.equal(storage.size, 0);
});
