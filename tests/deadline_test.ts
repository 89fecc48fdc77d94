import assert from "node:assert/strict";
import { ConnectionError, TimeoutError } from "../mod.ts";
import { newBoundedPool, outcome, together, within } from "./support/bounded.ts";
import { ownServer } from "./support/own_server.ts";
import { serve } from "./support/proxy.ts";
import {
  delay,
  eventually,
  failure,
  newClient,
  newGate,
  newTable,
  plain,
  secure,
} from "./support/server.ts";
import { startWiretap } from "./support/wiretap.ts";

// Long enough that a healthy statement meets it on a busy machine.
const QUERY_TIMEOUT = 1_000;

const openPool = (options) => newBoundedPool({ size: 1, reset: true }, options);
const KINDS = { client: newClient, pool: openPool };

async function connect(db) {
  (await db.connect())?.release();
}

function assertGaveUp(error) {
  assert.ok(error instanceof TimeoutError || error instanceof ConnectionError, error);
}

Deno.test("deadline: with queryTimeout, silence hangs nothing", async (t) => {
  await using table = await newTable();
  await using elsewhere = newClient();
  let lastId = 0;
  const silent = (open, body) => async () => {
    const id = ++lastId;
    await using tap = startWiretap();
    await using db = open({ port: tap.port, controls: { queryTimeout: QUERY_TIMEOUT } });
    const insert = (on) => on.queryArray(`INSERT INTO ${table} VALUES (${id})`);
    const stored = () => elsewhere.queryValue(`SELECT count(*)::int FROM ${table} WHERE n = ${id}`);
    try {
      await connect(db);
      await within(body({ db, tap, insert, stored }));
      assert.ok(tap.wentSilent);
      await within(db.end(), "end()");
    } finally {
      tap.cutAll();
    }
  };
  const manual = async (db, work, end = (tx) => tx.commit()) => {
    await using tx = db.createTransaction("manual");
    await tx.begin();
    await work(tx);
    await end(tx);
  };
  const callback = (db, work) => db.transaction(work);
  const nested = (options) => (db, work) => db.transaction((tx) => tx.transaction(work, options));

  const before = (pattern, run) => async ({ db, tap, insert, stored }) => {
    tap.silenceAt(pattern);
    assertGaveUp(await failure(run(db, insert)));
    assert.equal(await stored(), 0);
    assert.equal(await db.queryValue({ text: "SELECT 1", timeout: 0 }), 1);
  };
  const atCommit = (run, delivered) => async ({ db, tap, insert, stored }) => {
    tap.silenceAt(/^COMMIT/, { delivered });
    const error = await failure(run(db, insert));
    assertGaveUp(error);
    assert.equal(error.mayHaveRun, true);
    assert.equal(tap.cancels, 0);
    assert.equal(await stored(), delivered ? 1 : 0);
  };
  const atRelease = (text) => async ({ db, tap }) => {
    const client = await db.connect();
    await client.queryArray(text);
    tap.silence();
    client.release();
    const next = await db.queryValue({ text: "SELECT current_user", timeout: 0 });
    assert.equal(next, "howdah");
  };
  const atEnd = (prepare) => async ({ db, tap }) => {
    await prepare(db);
    tap.silence();
    await db.end();
    await eventually(() => tap.sockets.size === 0, 2_000);
  };

  const cases = {
    "a manual BEGIN": silent(newClient, before(/^BEGIN/, manual)),
    "a manual COMMIT": silent(newClient, atCommit(manual, true)),
    "a chained COMMIT": silent(
      newClient,
      atCommit((db, work) => manual(db, work, (tx) => tx.commit({ chain: true })), true),
    ),
    "a manual SAVEPOINT": silent(
      newClient,
      before(
        /^SAVEPOINT/,
        (db, work) => manual(db, (tx) => work(tx).then(() => tx.savepoint("a"))),
      ),
    ),
    "a manual ROLLBACK": silent(newClient, async ({ db, tap, insert, stored }) => {
      tap.silenceAt(/^ROLLBACK/);
      // Closing the connection rolls back too, so it may resolve.
      await manual(db, insert, (tx) => tx.rollback()).catch(assertGaveUp);
      assert.equal(await stored(), 0);
    }),
    "the release of a client in a transaction": silent(openPool, atRelease("BEGIN")),
    "the release of a client with a role": silent(openPool, atRelease("SET ROLE scram_user")),
    "the end of a client in a transaction": silent(
      newClient,
      atEnd((db) => db.queryArray("BEGIN")),
    ),
    "the end of a pool with a lent client in a transaction": silent(
      openPool,
      atEnd(async (db) => (await db.connect()).queryArray("BEGIN")),
    ),
    "the end of a pool whose COMMIT is unanswered": silent(
      openPool,
      async ({ db, tap, insert }) => {
        tap.silenceAt(/^COMMIT/);
        const commit = failure(db.transaction(insert));
        await eventually(() => tap.wentSilent);
        await db.end();
        assert.equal((await commit).mayHaveRun, true);
      },
    ),
  };
  for (const [kind, open] of Object.entries(KINDS)) {
    Object.assign(cases, {
      [`a ${kind}'s BEGIN`]: silent(open, before(/^BEGIN/, callback)),
      [`a ${kind}'s COMMIT that is lost`]: silent(open, atCommit(callback, false)),
      [`a ${kind}'s COMMIT whose answer is lost`]: silent(open, atCommit(callback, true)),
      [`a ${kind}'s SAVEPOINT`]: silent(open, before(/^SAVEPOINT/, nested())),
      [`a ${kind}'s RELEASE`]: silent(open, before(/^RELEASE/, nested())),
      [`a ${kind}'s ROLLBACK TO`]: silent(open, before(/^ROLLBACK TO/, nested({ rollback: true }))),
      [`a ${kind}'s ROLLBACK`]: silent(open, async ({ db, tap, insert, stored }) => {
        const own = new Error("the callback's own");
        tap.silenceAt(/^ROLLBACK/);
        const error = await failure(
          db.transaction((tx) => insert(tx).then(() => Promise.reject(own))),
        );
        assert.equal(error, own);
        assert.equal(await stored(), 0);
      }),
      [`the end of an idle ${kind}`]: silent(open, atEnd((db) => db.queryArray("SELECT 1"))),
    });
  }
  await together(t, cases);
});

// The server answers a cancel of this wait with success, though the commit is not replicated.
Deno.test("deadline: no write is acknowledged while a synchronous standby is absent", async (t) => {
  await using server = await ownServer();
  {
    await using client = newClient({ port: server.port });
    await client.queryArray("CREATE TABLE t (n int)");
  }
  await server.stop();
  await server.start("synchronous_standby_names=absent");
  await using elsewhere = newClient({ port: server.port });

  const text = "INSERT INTO t VALUES (1)";
  const insert = (db) => db.queryArray(text);
  const timeout = QUERY_TIMEOUT;
  const unacknowledged = (write, controls = { queryTimeout: timeout }) => async () => {
    const applicationName = crypto.randomUUID();
    await using pool = openPool({ port: server.port, applicationName, controls });
    await connect(pool);
    const controller = new AbortController();
    const result = outcome(write(pool, controller.signal));
    await eventually(() =>
      elsewhere.queryValue`SELECT EXISTS (SELECT FROM pg_stat_activity
        WHERE application_name = ${applicationName} AND wait_event = 'SyncRep')`, 8_000);
    controller.abort();
    const { error } = await within(result);
    assert.ok(error, "it was acknowledged");
    if (error === controller.signal.reason) return;
    assertGaveUp(error);
    assert.equal(error.mayHaveRun, true);
  };
  const borrowing = (work) => async (pool) => {
    using client = await pool.connect();
    await work(client);
  };
  await together(t, {
    "a statement": unacknowledged(insert),
    "a statement with a timeout": unacknowledged((db) => db.queryArray({ text, timeout }), {}),
    "a statement with a signal": unacknowledged(
      (db, signal) => db.queryArray({ text, signal }),
      {},
    ),
    "a script": unacknowledged((db) => db.queryArray(`BEGIN; ${text}; COMMIT`)),
    "a batch": unacknowledged((db) => db.batch([text, text])),
    "copyRows": unacknowledged((db) => db.copyRows("t", ["n"], [[1]], { timeout })),
    "copyFrom": unacknowledged((db) => db.copyFrom("COPY t FROM STDIN", ["1\n"], { timeout })),
    "a transaction": unacknowledged((db) => db.transaction(insert)),
    "a transaction with a timeout": unacknowledged((db) => db.transaction(insert, { timeout }), {}),
    "a transaction with a signal": unacknowledged(
      (db, signal) => db.transaction(insert, { signal }),
      {},
    ),
    "a manual transaction": unacknowledged(borrowing(async (client) => {
      const tx = client.createTransaction("manual");
      await Promise.all([tx.begin(), insert(tx), tx.commit()]);
    })),
    "a raw COMMIT": unacknowledged(borrowing(async (client) => {
      for (const each of ["BEGIN", text, "COMMIT"]) await client.queryArray(each);
    })),
  });
});

/** Each gives a transaction's options, and `stops`, which checks that they end it at some point. */
const LIMITS = {
  signal() {
    const controller = new AbortController();
    return {
      options: { signal: controller.signal },
      async stops(transaction, reached) {
        const result = outcome(transaction);
        await within(reached(), "the way to the abort");
        controller.abort(new Error("the user left"));
        assert.equal(
          (await within(result, "the transaction", 4_000)).error,
          controller.signal.reason,
        );
      },
    };
  },
  timeout: () => ({
    options: { timeout: 700 },
    async stops(transaction) {
      const error = await failure(within(transaction, "the transaction", 4_000));
      assert.ok(error instanceof TimeoutError, error);
      assert.equal(error.mayHaveRun, false);
    },
  }),
};

/** Something for a callback to await. Disposal lets it go on, so that a failed test can end. */
function newSnag() {
  const [reached, freed] = [Promise.withResolvers(), Promise.withResolvers()];
  return {
    wait: () => (reached.resolve(), freed.promise),
    reached: () => reached.promise,
    free: freed.resolve,
    [Symbol.dispose]: freed.resolve,
  };
}

/** Each gives the numbers that should then be stored. */
const MOMENTS = {
  async "while it waits for the connection"({ db, options, stops, gate }) {
    const ahead = outcome(db.queryArray(`SELECT ${gate.wait}`));
    await gate.reached();
    let hasRun = false;
    await stops(db.transaction(() => hasRun = true, options), () => delay(0));
    await gate.open();
    assert.ifError((await ahead).error);
    await db.queryArray("SELECT 1");
    assert.equal(hasRun, false);
    return [];
  },
  async "in a statement"({ db, options, stops, gate, insert }) {
    const body = (tx) => insert(tx, 1).then(() => tx.queryArray(`SELECT ${gate.wait}`));
    await stops(db.transaction(body, options), gate.reached);
    return [];
  },
  async "in a statement whose error the callback swallows"({ db, options, stops, gate, insert }) {
    const body = (tx) => insert(tx, 1).then(() => outcome(tx.queryArray(`SELECT ${gate.wait}`)));
    await stops(db.transaction(body, options), gate.reached);
    return [];
  },
  async "in a callback that is stuck on something else"({ db, options, stops, snag, insert }) {
    const late = Promise.withResolvers();
    const body = async (tx) => {
      await insert(tx, 1).then(snag.wait, () => {});
      late.resolve(outcome(insert(tx, 2)));
    };
    await stops(db.transaction(body, options), snag.reached);
    // The callback wakes while the connection is in someone else's transaction.
    await within(db.transaction(async (tx) => {
      await insert(tx, 3);
      snag.free();
      assert.ok((await late.promise).error, "a statement ran after its transaction's end");
    }));
    return [3];
  },
  async "between retries"({ db, options, stops, insert }) {
    let [tries, isOver] = [0, false];
    const body = async (tx) => {
      if (isOver) return;
      await insert(tx, 1);
      await tx.queryArray("DO 'BEGIN RAISE serialization_failure; END'").finally(() => tries++);
    };
    const transaction = db.transaction(body, { ...options, retries: Infinity });
    await stops(transaction, () => eventually(() => tries >= 4)).finally(() => isOver = true);
    return [];
  },
  async "while a nested one runs"({ db, options, stops, gate, insert }) {
    const body = async (tx) => {
      await insert(tx, 1);
      await outcome(tx.transaction((inner) => inner.queryArray(`SELECT ${gate.wait}`)));
    };
    await stops(db.transaction(body, options), gate.reached);
    return [];
  },
  async "that is nested, in a statement"({ db, options, stops, gate, insert }) {
    await db.transaction(async (tx) => {
      await insert(tx, 1);
      const body = (inner) => insert(inner, 2).then(() => inner.queryArray(`SELECT ${gate.wait}`));
      await stops(tx.transaction(body, options), gate.reached).finally(gate.open);
      await insert(tx, 3);
    });
    return [1, 3];
  },
  async "that is nested, in a stuck callback"({ db, options, stops, snag, insert }) {
    await db.transaction(async (tx) => {
      await insert(tx, 1);
      const body = (inner) => insert(inner, 2).then(snag.wait).then(() => insert(inner, 4));
      await stops(tx.transaction(body, options), snag.reached).finally(snag.free);
      await insert(tx, 3);
    });
    return [1, 3];
  },
};

for (const [limit, newLimit] of Object.entries(LIMITS)) {
  for (const [kind, open] of Object.entries(KINDS)) {
    Deno.test(`deadline: a ${limit} stops a ${kind}'s transaction`, async (t) => {
      const run = (moment) => async () => {
        await using table = await newTable();
        await using db = open();
        await using gate = await newGate();
        using snag = newSnag();
        const insert = (on, n) => on.queryArray(`INSERT INTO ${table} VALUES (${n})`);
        await connect(db);
        const expected = await moment({ db, gate, snag, insert, ...newLimit() });
        assert.deepEqual(await within(db.queryColumn(`TABLE ${table} ORDER BY n`)), expected);
      };
      const cases = Object.entries(MOMENTS).map(([name, moment]) => [name, run(moment)]);
      await together(t, Object.fromEntries(cases));
    });
  }
}

for (const [kind, open] of Object.entries(KINDS)) {
  Deno.test(`deadline: a ${kind}'s transaction heeds a signal before it, but not after`, async () => {
    await using db = open();
    const controller = new AbortController();
    const options = { signal: controller.signal, timeout: 60_000 };
    assert.equal(await db.transaction((tx) => tx.queryValue("SELECT 1"), options), 1);
    const next = db.queryValue("SELECT 2 FROM pg_sleep(0.02)");
    controller.abort();
    assert.equal(await next, 2);
    const error = await failure(db.transaction(() => assert.fail("it ran"), options));
    assert.equal(error, controller.signal.reason);
  });
}

/** A client that decodes JSON more slowly than the server sends it, so that data is always ready. */
function newSlowReader(onRow) {
  const json = () => {
    onRow();
    for (const end = performance.now() + 0.05; performance.now() < end;);
  };
  return newClient({ controls: { decoders: { json } } });
}

const HUGE = "SELECT to_json(repeat('x', 1000)) FROM generate_series(1, $1)";

Deno.test("deadline: timers run while a huge result is read", async () => {
  let [sinceTick, longest] = [0, 0];
  await using client = newSlowReader(() => longest = Math.max(longest, ++sinceTick));
  const timer = setInterval(() => sinceTick = 0, 1);
  await client.queryArray(HUGE, [10_000]).finally(() => clearInterval(timer));
  assert.ok(longest < 2_500, `${longest} rows were read with no timer between`);
});

Deno.test("deadline: a timeout or a signal stops a huge result", async () => {
  let rows = 0;
  await using client = newSlowReader(() => rows++);
  await client.connect();
  for (const limit of ["timeout", "signal"]) {
    rows = 0;
    const controller = new AbortController();
    const timer = setTimeout(() => controller.abort(), 100);
    const limits = limit === "timeout" ? { timeout: 100 } : { signal: controller.signal };
    const { error } = await outcome(client.queryArray({ text: HUGE, args: [70_000], ...limits }));
    clearTimeout(timer);
    assert.equal(error?.name, limit === "timeout" ? "TimeoutError" : "AbortError");
    assert.ok(rows < 35_000, `${rows} rows were decoded`);
    assert.equal(await client.queryValue("SELECT 1"), 1);
  }
});

for (const [name, options] of Object.entries({ "in plain text": plain, "over TLS": secure })) {
  Deno.test(`deadline: a cancel ${name} goes to the session's address, not the name's`, async () => {
    await using table = await newTable();
    await using newcomer = serve(() => {});
    const original = Deno.connect;
    let port = plain.port;
    using _ = { [Symbol.dispose]: () => Deno.connect = original };
    Deno.connect = (to) =>
      original(to.hostname === "localhost" ? { ...to, hostname: "127.0.0.1", port } : to);
    await using client = newClient({ ...options, hostname: "localhost" });
    await using gate = await newGate();
    const controller = new AbortController();
    const text = `INSERT INTO ${table} SELECT 1 FROM ${gate.wait}`;
    const write = failure(client.queryArray({ text, signal: controller.signal }));
    await gate.reached();
    const { pid } = client.session;
    port = newcomer.port;
    controller.abort();
    assert.equal(await within(write), controller.signal.reason);
    assert.equal(newcomer.accepted, 0);
    await gate.open();
    assert.equal(await client.queryValue("SELECT pg_backend_pid()"), pid);
    assert.deepEqual(await table.values(), []);
  });
}

const CROWDS = {
  "a client's queries": [newClient, (db, signal) => db.queryArray({ text: "SHOW port", signal })],
  "a pool's queries": [openPool, (db, signal) => db.queryArray({ text: "SHOW port", signal })],
  "a pool's batches": [openPool, (db, signal) => db.batch(["SELECT 1"], { signal })],
  "a pool's transactions": [openPool, (db, signal) => db.transaction(() => {}, { signal })],
};

for (const [name, [open, call]] of Object.entries(CROWDS)) {
  // Adding a listener takes time in proportion to those that the signal has.
  Deno.test(`deadline: ${name} that share a signal share one listener`, async () => {
    await using db = open();
    await connect(db);
    const controller = new AbortController();
    const { signal } = controller;
    let added = 0;
    signal.addEventListener = (...args) => {
      added++;
      EventTarget.prototype.addEventListener.apply(signal, args);
    };
    const calls = Array.from({ length: 200 }, () => outcome(call(db, signal)));
    assert.ifError((await within(calls[20])).error);
    controller.abort();
    const outcomes = await within(Promise.all(calls));
    assert.equal(added, 1);
    assert.ok(outcomes.every(({ error }) => !error || error === signal.reason));
    assert.equal(outcomes.at(-1).error, signal.reason);
  });
}
