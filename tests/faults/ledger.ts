import assert from "node:assert/strict";

export const LEDGER_COLUMNS = "id int8";

/** What callers were told about their writes, to compare with what the server stored. */
export class Ledger {
  counts = { acknowledged: 0, refused: 0, unknown: 0, unknownStored: 0 };
  // Ids of one width keep every attempt's traffic the same length.
  #lastId = 100_000_000;
  #certain = [];
  #unknown = [];

  constructor(table) {
    this.table = String(table);
  }

  /**
   * Runs `write`, which stores `rows` rows with the id that it is given, all or
   * none. `isUnknown` says whether an error leaves open which it was.
   */
  async track(rows, write, isUnknown = (error) => error.mayHaveRun) {
    const id = ++this.#lastId;
    try {
      await write(id);
    } catch (error) {
      const unknown = isUnknown(error);
      (unknown ? this.#unknown : this.#certain).push({
        id,
        allowed: unknown ? [0, rows] : [0],
        error: String(error),
      });
      this.counts[unknown ? "unknown" : "refused"]++;
      throw error;
    }
    this.#certain.push({ id, allowed: [rows] });
    this.counts.acknowledged++;
  }

  async #settle(db, entries) {
    const rows = await db.queryRows(
      `WITH gone AS (DELETE FROM ${this.table} WHERE id = ANY($1) RETURNING id)
       SELECT id::int, count(*)::int FROM gone GROUP BY id`,
      [entries.map(({ id }) => id)],
    );
    const stored = new Map(rows.map(({ id, count }) => [id, count]));
    for (const { id, allowed, error } of entries) {
      const count = stored.get(id) ?? 0;
      assert.ok(
        allowed.includes(count),
        `write ${id} has ${count} rows, but its caller was told: ${error ?? "done"}`,
      );
    }
    return stored.size;
  }

  /** Checks and forgets the writes whose outcome is known, while others go on. */
  async checkSoFar(db) {
    await this.#settle(db, this.#certain.splice(0));
  }

  /** Checks the writes of unknown outcome so far, once `endBackends` has ended whatever ran them. */
  async checkUnknown(db, endBackends = () => {}) {
    const entries = this.#unknown.splice(0);
    await endBackends();
    this.counts.unknownStored += await this.#settle(db, entries);
  }

  /** Checks everything. No backend may still be writing. */
  async checkAll(db) {
    await this.checkSoFar(db);
    await this.checkUnknown(db);
    assert.deepEqual(
      await db.queryColumn(`TABLE ${this.table}`),
      [],
      "rows that no caller accounts for",
    );
  }
}

/** A callback transaction, whose outcome is unknown only once it has come to its COMMIT. */
export function trackTransaction(ledger, db, rows, body, options) {
  let reachedCommit = false;
  const write = (id) =>
    db.transaction(async (tx) => {
      await body(tx, id);
      reachedCommit = true;
    }, options);
  // A signal's reason cannot say whether the COMMIT was sent.
  const mayHaveRun = (error) => error.mayHaveRun || error === options?.signal?.reason;
  return ledger.track(rows, write, (error) => reachedCommit && mayHaveRun(error));
}
