import assert from "node:assert/strict";
import { PostgresError } from "../mod.ts";
import { outcome, within } from "./support/bounded.ts";
import { delay, failure, newClient, newPool, newSchema } from "./support/server.ts";

const CREDIT = "INSERT INTO t VALUES ($1)";
const MISSPELT = { text: "INSERT INTO t VALUES ($amount)", args: { amuont: 2 } };
const circular = {};
circular.self = circular;

function refuse() {
  throw new Error("refused");
}

const decoders = { point: refuse };
const interceptors = [(query, next) => {
  if (query.text.includes("at once")) refuse();
  if (query.text.includes("elsewhere")) throw new PostgresError({ message: "refused" });
  return query.text.includes("later") ? delay(5).then(refuse) : next(query);
}];
const schema = {
  "~standard": { version: 1, vendor: "test", validate: () => ({ issues: [{ message: "no" }] }) },
};

/** Calls that fail in the client, so that the server sees no error. */
const FAILURES = {
  "a misspelt name": (db) => db.queryArray(MISSPELT),
  "an argument that cannot be encoded": (db) => db.queryArray(CREDIT, [circular]),
  "an encoder that throws": (db) => db.queryArray({ text: CREDIT, args: [2], encoder: refuse }),
  "a zero byte in the SQL": (db) => db.queryArray("SELECT '\0'"),
  "no SQL": (db) => db.queryArray(undefined),
  "a bad timeout": (db) => db.queryArray({ text: CREDIT, args: [2], timeout: -1 }),
  "bad fields": (db) => db.queryObject({ text: "SELECT 1", fields: ["not a name"] }),
  "a signal that is already aborted": (db) =>
    db.queryArray({ text: CREDIT, args: [2], signal: AbortSignal.abort() }),
  "queryOne with no row": (db) => db.queryOne("UPDATE t SET n = 2 WHERE false RETURNING n"),
  "queryValue with two columns": (db) => db.queryValue("SELECT 1 AS a, 2 AS b"),
  "a value that cannot be decoded": (db) => db.queryArray("SELECT point(1, 2)"),
  "a row that its schema refuses": (db) => db.queryRows({ text: "SELECT 1", schema }),
  "a batch with a misspelt name": (db) => db.batch(["SELECT 1", MISSPELT]),
  "a batch that is no list": (db) => db.batch(null),
  "copyRows with no columns": (db) => db.copyRows("t", [], [[2]]),
  "copyRows with no rows": (db) => db.copyRows("t", ["n"], null),
  "copyFrom with no source": (db) => db.copyFrom("COPY t FROM STDIN", null),
  "a cursor with a misspelt name": (db) => Array.fromAsync(db.cursor(MISSPELT)),
  "notify with no channel": (db) => db.notify(undefined),
};
const REFUSALS = {
  "an interceptor that refuses at once": (db) => db.queryArray("SELECT 'at once'"),
  "an interceptor with another server's error": (db) => db.queryArray("SELECT 'elsewhere'"),
  "an interceptor that refuses later": (db) => db.queryArray("SELECT 'later'"),
};

const debit = (db) => db.queryArray("INSERT INTO t VALUES (1)");

async function manual(client, work, options) {
  await using tx = client.createTransaction("transfer");
  await tx.begin();
  await work(tx);
  await tx.commit(options);
}

/** Each runs `work` in a transaction, asks for the commit, and gives the commit's result. */
const AWAITED = {
  "a manual transaction": manual,
  "a callback transaction": (client, work) => client.transaction(work),
  "a nested transaction": async (client, work) => {
    const { error } = await client.transaction((tx) => outcome(tx.transaction(work)));
    if (error) throw error;
  },
  "raw BEGIN and COMMIT": async (client, work) => {
    await client.queryArray("BEGIN");
    await work(client);
    await client.queryArray("COMMIT");
  },
};

/** The same, but the commit is asked for in the tick in which `work` makes its calls. */
const UNAWAITED = {
  ...AWAITED,
  "a manual transaction": async (client, work, options) => {
    await using tx = client.createTransaction("transfer");
    await tx.begin();
    work(tx);
    await tx.commit(options);
  },
  "a chained commit": (client, work) =>
    UNAWAITED["a manual transaction"](client, work, { chain: true }),
  "a manual transaction whose begin is unawaited": async (client, work) => {
    await using tx = client.createTransaction("transfer");
    await Promise.all([tx.begin(), work(tx), tx.commit()]);
  },
  "raw BEGIN and COMMIT": async (client, work) => {
    await client.queryArray("BEGIN");
    work(client);
    await client.queryArray("COMMIT");
  },
  "raw BEGIN and COMMIT, both unawaited": (client, work) =>
    Promise.all([client.queryArray("BEGIN"), work(client), client.queryArray("COMMIT")]),
};

/** Runs `attempt` with each failing call, and checks what it gives and what is then stored. */
async function checkEachFailure(attempt, expected) {
  await using schema = await newSchema("CREATE TABLE t (n int)");
  const { options } = schema;
  await using elsewhere = newClient({ options });
  const wrong = {};
  for (const [calls, controls] of [[FAILURES, { decoders }], [REFUSALS, { interceptors }]]) {
    await using client = newClient({ options, controls });
    for (const [name, call] of Object.entries(calls)) {
      const seen = await within(attempt(client, call), name);
      // This shows that the client is in no transaction, and can go on.
      await client.queryArray("INSERT INTO t VALUES (9)");
      const stored = (await elsewhere.queryColumn("DELETE FROM t RETURNING n")).sort();
      const found = `${seen}, stored ${stored}`;
      if (found !== expected) wrong[name] = found;
    }
  }
  assert.deepEqual(wrong, {});
}

const told = (call, commit) =>
  `call ${"error" in call ? "failed" : "worked"}, commit ${
    "error" in commit ? "failed" : "worked"
  }`;

for (const [kind, transact] of Object.entries(UNAWAITED)) {
  Deno.test(`atomic: an unawaited call that fails in the client stops ${kind}`, () =>
    checkEachFailure(async (client, call) => {
      let calls;
      const commit = await outcome(transact(client, (db) => {
        calls = Promise.all([outcome(debit(db)), outcome(call(db))]);
      }));
      return told((await calls)[1], commit);
    }, "call failed, commit failed, stored 9"));
}

for (const [kind, transact] of Object.entries(AWAITED)) {
  Deno.test(`atomic: a failure in the client that is awaited and caught leaves ${kind} open`, () =>
    checkEachFailure(async (client, call) => {
      let caught;
      const commit = await outcome(transact(client, async (db) => {
        await debit(db);
        caught = await outcome(call(db));
      }));
      return told(caught, commit);
    }, "call failed, commit worked, stored 1,9"));
}

Deno.test("atomic: outside a transaction, a call that fails in the client stops no other", () =>
  checkEachFailure(async (client, call) => {
    const calls = [call(client), client.transaction(debit)].map(outcome);
    return told(...await Promise.all(calls));
  }, "call failed, commit worked, stored 1,9"));

Deno.test("atomic: unawaited calls that all work are committed", async () => {
  await using schema = await newSchema("CREATE TABLE t (n int)");
  await using client = newClient({ options: schema.options, controls: { interceptors } });
  for (const [kind, transact] of Object.entries(UNAWAITED)) {
    let calls;
    await transact(client, (db) => {
      calls = Promise.all([debit(db), db.queryOne(`${CREDIT} RETURNING n`, [2])]);
    });
    await calls;
    assert.deepEqual(await client.queryColumn("DELETE FROM t RETURNING n"), [1, 2], kind);
  }
});

const PROCEDURES = `CREATE TABLE t (n int);
  CREATE PROCEDURE keep(n int) LANGUAGE plpgsql AS 'BEGIN INSERT INTO t VALUES (n); COMMIT; END';
  CREATE PROCEDURE add(n int) LANGUAGE plpgsql AS 'BEGIN INSERT INTO t VALUES (n); END'`;
const ERROR = "SELECT 1 / 0";

for (const [kind, open] of [["client", newClient], ["pool", (o) => newPool({ size: 1 }, o)]]) {
  Deno.test(`atomic: a ${kind}'s batch stores nothing if a part commits and it fails`, async (t) => {
    await using schema = await newSchema(PROCEDURES);
    await using db = open({ options: schema.options });
    const batches = {
      "a procedure first": ["CALL keep(1)", ERROR],
      "a procedure with an argument": [{ text: "/* keep */ call keep($1)", args: [1] }, ERROR],
      "a procedure after a write": ["INSERT INTO t VALUES (1)", "CALL keep(2)", ERROR],
      "a DO block": ["DO $$ BEGIN INSERT INTO t VALUES (1); COMMIT; END $$", ERROR],
      "a lone DO block that commits and then fails": [
        "DO $$ BEGIN INSERT INTO t VALUES (1); COMMIT; PERFORM 1 / 0; END $$",
      ],
    };
    for (const [name, queries] of Object.entries(batches)) {
      await t.step(name, async () => {
        const error = await failure(db.batch(queries));
        assert.deepEqual(await db.queryColumn("DELETE FROM t RETURNING n"), []);
        assert.ok(error instanceof PostgresError, error);
      });
    }
  });

  Deno.test(`atomic: a ${kind} can batch a procedure, and call alone one that commits`, async () => {
    await using schema = await newSchema(PROCEDURES);
    await using db = open({ options: schema.options });
    const results = await db.batch(["CALL add(1)", "DO 'BEGIN CALL add(2); END'", "TABLE t"]);
    assert.deepEqual(results.map(({ command }) => command), ["CALL", "DO", "SELECT"]);
    await db.queryArray("CALL keep($1)", [3]);
    assert.deepEqual(await schema.run("TABLE t ORDER BY n"), [[1], [2], [3]]);
  });
}

Deno.test("atomicity: nor does a commit in a script, or one behind a bad savepoint, go ahead", async () => {
  await using schema = await newSchema("CREATE TABLE t (n int)");
  await using client = newClient({ options: schema.options });
  await client.queryArray("BEGIN");
  await Promise.allSettled([
    debit(client),
    client.queryArray(MISSPELT),
    client.queryArray("SELECT 1; COMMIT"),
  ]);
  const tx = client.createTransaction("t");
  await tx.begin();
  await Promise.allSettled([debit(tx), tx.savepoint("not a name"), tx.commit()]);
  assert.deepEqual(await client.queryColumn("TABLE t"), []);
});

Deno.test("atomicity: the statements behind a raw BEGIN that fails do not run", async () => {
  await using schema = await newSchema("CREATE TABLE t (n int)");
  await using client = newClient({ options: schema.options });
  for (const begin of [{ text: "BEGIN", timeout: 10 }, { text: "BEGIN NONSENSE" }]) {
    const texts = ["SELECT pg_sleep(0.05)", begin, "INSERT INTO t VALUES (1)", "COMMIT", "TABLE t"];
    const [, , insert, , after] = await Promise.all(
      texts.map((text) => outcome(client.queryArray(text))),
    );
    assert.match(insert.error.message, /without its BEGIN/);
    assert.deepEqual(after.value.rows, []);
  }
});
