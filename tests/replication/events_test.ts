import assert from "node:assert/strict";
import { ownServer } from "../support/own_server.ts";
import { captureLog, eventually, newClient, secure, serverVersion } from "../support/server.ts";
import { brief, newSource } from "./support.ts";

const DEEP = { depth: 9 };
const LARGE = "(SELECT string_agg(md5(n::text), '') FROM generate_series(1, 400) n)";

Deno.test("feed: every kind of event, over TLS and past a host that is down", async () => {
  await using db = await newSource("CREATE TABLE t (id serial PRIMARY KEY, note text)");
  const hosts = [{ hostname: "127.0.0.1", port: 1 }, { hostname: "127.0.0.1", port: secure.port }];
  const connection = { ...secure, hostname: undefined, port: undefined, hosts };
  await using feed = await db.openNamed({}, connection);
  assert.ok(await db.slot("(SELECT ssl FROM pg_stat_ssl WHERE pid = active_pid)"));
  const [[xid]] = await db.run(`INSERT INTO t VALUES (1, 'é😀'); UPDATE t SET note = NULL;
    UPDATE t SET id = 2; DELETE FROM t; TRUNCATE t RESTART IDENTITY; TRUNCATE t CASCADE;
    SELECT pg_current_xact_id()::xid FROM pg_logical_emit_message(true, 'p', 'hi')`);
  const [begin, ...events] = await feed.transaction();
  const commit = events.pop();
  const t = { schema: db.name, table: "t" };
  assert.deepEqual(events, [
    { kind: "insert", ...t, row: { id: 1, note: "é😀" } },
    { kind: "update", ...t, row: { id: 1, note: null }, old: null, unchanged: [] },
    { kind: "update", ...t, row: { id: 2, note: null }, old: { id: 1 }, unchanged: [] },
    { kind: "delete", ...t, old: { id: 2 } },
    { kind: "truncate", tables: [t], cascade: false, restartIdentity: true },
    { kind: "truncate", tables: [t], cascade: true, restartIdentity: false },
    { kind: "message", prefix: "p", content: Uint8Array.of(104, 105), transactional: true },
  ]);
  assert.deepEqual(begin, { kind: "begin", xid, committedAt: begin.committedAt });
  assert.ok(Math.abs(begin.committedAt - Date.now()) < 600_000);
  assert.deepEqual(await db.run(`SELECT '${commit.lsn}'::pg_lsn::text`), [[commit.lsn]]);
});

Deno.test("feed: transactions come in commit order, and none is empty or undone", async () => {
  await using db = await newSource();
  await using feed = await db.open();
  await using slow = newClient();
  await slow.queryArray(`BEGIN; INSERT INTO ${db.name}.t VALUES (1)`);
  await db.noise();
  await db.run("BEGIN; INSERT INTO t VALUES (9); ROLLBACK");
  await db.run("INSERT INTO t VALUES (2)");
  await slow.queryArray("COMMIT");
  // Calls that overlap are answered in order.
  const events = await Promise.all(Array.from({ length: 6 }, feed.next));
  assert.equal(events.map(brief).join(), "begin,insert 2,commit,begin,insert 1,commit");
});

Deno.test("feed: old has what the identity has, and a large value is never null", async () => {
  await using db = await newSource(`
    CREATE TABLE t (id int PRIMARY KEY, code int NOT NULL, gap int, big_text text);
    CREATE UNIQUE INDEX by_code ON t (code); INSERT INTO t VALUES (1, 10, NULL, ${LARGE})`);
  const [[bigText]] = await db.run("SELECT big_text FROM t");
  await using feed = await db.open({}, { controls: { camelCase: true } });
  const olds = [
    ["DEFAULT", { id: 1 }],
    ["USING INDEX by_code", { code: 11 }],
    ["FULL", { id: 3, code: 12, gap: null, bigText }],
  ];
  for (const [i, [identity, expected]] of olds.entries()) {
    await db.run(`ALTER TABLE t REPLICA IDENTITY ${identity};
      UPDATE t SET id = id + 1, code = code + 1`);
    const [{ row, old, unchanged }] = await feed.changes();
    assert.deepEqual(row, { id: i + 2, code: i + 11, gap: null });
    assert.deepEqual([old, unchanged], [expected, ["bigText"]]);
  }
  await db.run("DELETE FROM t");
  assert.deepEqual((await feed.changes())[0].old, { id: 4, code: 13, gap: null, bigText });
  await db.run("ALTER TABLE t REPLICA IDENTITY NOTHING; INSERT INTO t VALUES (5, 5)");
  assert.deepEqual(await feed.rows(), [{ id: 5, code: 5, gap: null, bigText: null }]);
});

Deno.test({
  name: "feed: a row that moves into a filter says which large values it lacks",
  ignore: serverVersion < 15,
  async fn() {
    await using db = await newSource(`CREATE TABLE t (id int PRIMARY KEY, big text);
      INSERT INTO t VALUES (1, ${LARGE}); CREATE PUBLICATION $pub FOR TABLE t WHERE (id > 1)`);
    await using feed = await db.open();
    await db.run("UPDATE t SET id = 2");
    const [{ kind, row, unchanged }] = await feed.changes();
    assert.deepEqual([kind, row, unchanged], ["insert", { id: 2 }, ["big"]]);
  },
});

Deno.test("feed: rows are what a query gives, whatever the options", async () => {
  await using db = await newSource(`
    CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (n int, m mood);
    CREATE DOMAIN age AS int; CREATE DOMAIN ages AS int[]; CREATE DOMAIN temper AS mood;
    CREATE TABLE t (an_id int8, "__proto__" jsonb, f4 real, f8 float8, day date, at timestamptz,
      raw bytea, list int[], m mood, ms mood[], p pair, a age, b ages, c age[], d temper,
      h hstore, r int4range, span interval)`);
  const insert = `INSERT INTO t VALUES (1, '{"a": 1}', 1.2345678, 0.1::float8 + 0.2, '2020-02-03',
    now(), '\\x00ff', '{{1,NULL}}', 'sad', '{glad}', (1, 'sad'), 7, '{1}', '{2}', 'glad',
    'k=>v', '[1,5)', '1 day')`;
  await db.run(`${insert}; CREATE ROLE $pub LOGIN SUPERUSER PASSWORD 'secret';
    ALTER ROLE $pub SET extra_float_digits = -3; ALTER ROLE $pub SET DateStyle = 'German'`);
  const [[mood]] = await db.run("SELECT 'mood'::regtype::oid");
  const shout = (text) => text.toUpperCase();
  for (
    const controls of [
      {},
      { decodeStrategy: "string", camelCase: true },
      { decodeStrategy: "plain" },
      { decodeStrategy: "rich" },
      { decoders: { mood: shout, age: shout, int4: (text) => -text } },
      { decoders: { [mood]: shout } },
    ]
  ) {
    const connection = { user: db.name, controls };
    await using client = newClient(connection);
    const query = () => client.queryRows(`SELECT * FROM ${db.name}.t`);
    await using feed = await db.open({ snapshot: true }, connection);
    const same = async () =>
      assert.equal(Deno.inspect(await feed.rows(), DEEP), Deno.inspect(await query(), DEEP));
    await same();
    await db.run(`TRUNCATE t`);
    await feed.changes();
    await db.run(insert);
    await same();
  }
  await db.run("DROP ROLE $pub");
});

Deno.test("feed: columns and types that are added, changed and dropped midway", async () => {
  await using db = await newSource();
  await using feed = await db.open({}, { controls: { decodeStrategy: "rich" } });
  await db.run(`INSERT INTO t VALUES (1);
    ALTER TABLE t ADD v text; INSERT INTO t VALUES (2, '5');
    ALTER TABLE t ALTER v TYPE int8 USING v::int8; INSERT INTO t VALUES (3, 5);
    CREATE DOMAIN brief AS int[]; CREATE TYPE gone AS ENUM ('x');
    ALTER TABLE t DROP v, ADD b brief, ADD g gone; INSERT INTO t VALUES (4, '{1}', 'x');
    DROP TYPE brief, gone CASCADE;
    CREATE TYPE pair AS (a int); ALTER TABLE t ADD p pair; INSERT INTO t VALUES (5, ROW(1))`);
  assert.deepEqual(await feed.rows(), [
    { id: 1 },
    { id: 2, v: "5" },
    { id: 3, v: 5n },
    { id: 4, b: [1], g: "x" },
    { id: 5, p: { a: 1 } },
  ]);
  await db.run("ALTER TYPE pair ADD ATTRIBUTE b bool; INSERT INTO t VALUES (6, (1, true))");
  assert.deepEqual(await feed.rows(), [{ id: 6, p: { a: 1, b: true } }]);
});

Deno.test("feed: a type whose commit no other session sees yet is waited for", async () => {
  await using server = await ownServer();
  const db = await newSource(undefined, server.options);
  await using client = db.client;
  await using feed = await db.open({}, { controls: { decodeStrategy: "plain" } });
  await using admin = newClient(server.options);
  const waitFor = async (standby) => {
    await admin.queryArray(`ALTER SYSTEM SET synchronous_standby_names = '${standby}'`);
    await admin.queryArray("SELECT pg_reload_conf()");
  };
  await waitFor("absent");
  // The checkpointer is who tells the others of the setting.
  await admin.queryArray("CHECKPOINT");
  const writing = client.queryArray(`CREATE TYPE mood AS ENUM ('sad');
    ALTER TABLE t ADD moods mood[]; INSERT INTO t VALUES (1, '{sad}')`);
  const rows = feed.rows();
  const lookUps = "SELECT FROM pg_stat_activity WHERE starts_with(query, E'\\nWITH RECURSIVE')";
  let isRead = false;
  rows.then(() => isRead = true);
  await eventually(async () => isRead || (await admin.queryArray(lookUps)).rowCount > 0);
  await waitFor("");
  await writing;
  assert.deepEqual(await rows, [{ id: 1, moods: ["sad"] }]);
});

Deno.test("feed: names are quoted, and an unknown option warns once", async () => {
  const odd = `"it's, a \\ ""$1"" Name"`;
  await using db = await newSource(`CREATE TABLE ${odd} (${odd} int); INSERT INTO ${odd} VALUES (1);
    CREATE PUBLICATION ${odd} FOR TABLE ${odd}`);
  const name = `it's, a \\ "$1" Name`;
  using log = captureLog();
  for (const _ of [1, 2]) {
    await using feed = await db.open({ publication: name, snapshot: true, manualack: true });
    assert.deepEqual((await feed.changes()).map(({ table }) => table), [name]);
    await db.run(`TRUNCATE ${odd}; INSERT INTO ${odd} VALUES (2)`);
    assert.deepEqual((await feed.rows())[1], { [name]: 2 });
  }
  assert.equal(log.lines.length, 1);
  assert.match(log.lines[0], /did you mean "manualAck"/);
  await db.run(`DROP PUBLICATION ${odd}`);
});
