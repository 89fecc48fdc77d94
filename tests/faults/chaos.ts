import assert from "node:assert/strict";
import { ConnectionError, PostgresError, TimeoutError, TransactionError } from "../../mod.ts";
import { trackTransaction } from "./ledger.ts";

/** A seeded source of whole numbers below a limit. */
export function seededRandom(seed) {
  let state = seed >>> 0;
  return (limit) => {
    state = Math.imul(state, 1664525) + 1013904223 >>> 0;
    return Math.floor(state / 2 ** 32 * limit);
  };
}

class Deliberate extends Error {}

/** Errors that faults and DDL may cause. Any other is a defect. */
function isExpected(error, { mayBeStale }) {
  if (error instanceof TransactionError) return isExpected(error.cause, { mayBeStale });
  if (error instanceof PostgresError) {
    return /^(57P0|53300)/.test(error.code) || (mayBeStale && error.code === "0A000");
  }
  return error instanceof ConnectionError || error instanceof TimeoutError ||
    error instanceof Deliberate;
}

/** What callers do to a pool. `shifting` is a table of one row, whose columns DDL changes. */
export function callerActions({ pool, ledger, shifting, random }) {
  const INSERT =
    `INSERT INTO ${ledger.table} VALUES ($1) RETURNING id::int, txid_current() AS txid`;
  const insert = async (db, id, settings) => {
    const row = await db.queryOne({ text: INSERT, args: [id], ...settings });
    assert.equal(row.id, id, "another call's row");
    return row.txid;
  };
  const insertTwice = async (db, id) => {
    const [first, second] = await Promise.all([insert(db, id), insert(db, id)]);
    assert.equal(first, second, "a statement ran outside its transaction");
  };
  const echo = async (db) => {
    const [kind, n] = [random(5), random(1e9)];
    assert.equal(
      await db.queryValue(`SELECT $1::int + ${kind}`, [n]),
      n + kind,
      "another call's row",
    );
  };
  const readShifting = async (db) =>
    assert.equal((await db.queryOne(`SELECT * FROM ${shifting}`)).n, 1);
  const slowInsert = (id, settings) =>
    pool.queryArray({
      text: `INSERT INTO ${ledger.table} SELECT $1 FROM pg_sleep($2)`,
      args: [id, random(8) / 1000],
      ...settings,
    });
  const borrowed = async (work) => {
    using client = await pool.connect();
    return await work(client);
  };
  const all = async (promises) => {
    await Promise.allSettled(promises);
    await Promise.all(promises);
  };

  return {
    echo: () => all([echo(pool), echo(pool), echo(pool)]),
    readShifting: () => readShifting(pool),
    insert: () => ledger.track(1, (id) => insert(pool, id)),
    batch: () =>
      ledger.track(2, (id) => pool.batch([1, 2].map(() => ({ text: INSERT, args: [id] })))),
    copyRows: () =>
      ledger.track(3, (id) => pool.copyRows(ledger.table, ["id"], [[id], [id], [String(id)]])),
    timeout: () => ledger.track(1, (id) => slowInsert(id, { timeout: 1 + random(8) })),
    async abort() {
      const controller = new AbortController();
      const timer = setTimeout(() => controller.abort(new Deliberate()), random(8));
      // A signal's reason cannot say whether the cancel was confirmed.
      const isUnknown = (error) => error.mayHaveRun || error instanceof Deliberate;
      await ledger.track(1, (id) => slowInsert(id, { signal: controller.signal }), isUnknown)
        .finally(() => clearTimeout(timer));
    },
    transaction: () => trackTransaction(ledger, pool, 2, insertTwice),
    staleTransaction: () =>
      trackTransaction(ledger, pool, 1, (tx, id) => readShifting(tx).then(() => insert(tx, id))),
    failedTransaction: () =>
      trackTransaction(
        ledger,
        pool,
        2,
        (tx, id) => insertTwice(tx, id).then(() => Promise.reject(new Deliberate())),
      ),
    savepoint: () =>
      trackTransaction(ledger, pool, 1, async (tx, id) => {
        await tx.transaction((inner) => insertTwice(inner, id), { rollback: true });
        await insert(tx, id);
      }),
    manualTransaction: () =>
      ledger.track(2, (id) =>
        borrowed(async (client) => {
          const tx = client.createTransaction("manual");
          const calls = [tx.begin(), insertTwice(tx, id), tx.commit()];
          await Promise.allSettled(calls);
          // The first failure is the cause, but only the commit knows whether it was sent.
          await calls[2].catch(async (error) => {
            if (!error.mayHaveRun) await Promise.all(calls);
            throw error;
          });
          await calls[1];
        })),
    releaseInTransaction: () =>
      ledger.track(
        0,
        (id) => borrowed((client) => all([client.queryArray("BEGIN"), insertTwice(client, id)])),
        () => false,
      ),
    releaseWhileBusy: async () => {
      const { calls } = await borrowed((client) => ({
        calls: all([1, 2].map(() => ledger.track(1, (id) => insert(client, id)))),
      }));
      await calls;
    },
    async cursor() {
      const stopAt = random(12);
      let expected = 0;
      for await (
        const { n } of pool.cursor({
          text: "SELECT generate_series(1, 9) AS n",
          batchSize: 1 + random(4),
        })
      ) {
        assert.equal(n, ++expected);
        if (n === stopAt) return;
      }
      assert.equal(expected, 9);
    },
    async copyTo() {
      const stream = pool.copyTo("COPY (SELECT generate_series(1000, 9999)) TO STDOUT");
      if (random(2)) assert.equal((await new Response(stream).text()).length, 45_000);
      else for await (const _ of stream) break;
    },
    ddl: () =>
      pool.queryArray(
        `ALTER TABLE ${shifting} ALTER extra TYPE ${["int8", "int4", "int2"][random(3)]}`,
      ),
  };
}

/** Runs one action, and throws unless it succeeds or fails in a way that faults explain. */
export async function perform(actions, name) {
  try {
    await actions[name]();
    return true;
  } catch (error) {
    if (isExpected(error, { mayBeStale: name === "staleTransaction" })) return false;
    throw new Error(`${name}: ${error.message}`, { cause: error });
  }
}

export const SHIFTING_DEFINITION = "AS SELECT 1 AS n, 0 AS extra";

export const KILL_ONE = `SELECT pg_terminate_backend(pid) FROM (
  SELECT pid FROM pg_stat_activity WHERE application_name = $1 ORDER BY random() LIMIT 1) victim`;
