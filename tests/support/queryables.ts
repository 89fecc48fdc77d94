import { newClient, newPool } from "./server.ts";

/** Runs one test body on each kind of Queryable, always over a single connection. */
export function testEachQueryable(name, body, options) {
  const kinds = {
    async Client() {
      await using client = newClient(options);
      await body(client);
    },
    async Pool() {
      await using pool = newPool({ size: 1, acquireTimeout: 10_000 }, options);
      await body(pool);
    },
    async PoolClient() {
      await using pool = newPool({ size: 1 }, options);
      using client = await pool.connect();
      await body(client);
    },
    async Transaction() {
      await using client = newClient(options);
      await client.transaction(body);
    },
  };
  for (const [kind, run] of Object.entries(kinds)) Deno.test(`${name} (${kind})`, run);
}

/** Runs work that fails on the server, shielding the transaction if `db` is one. */
export function shielded(db, work) {
  return "savepoint" in db ? db.transaction(work) : work(db);
}
