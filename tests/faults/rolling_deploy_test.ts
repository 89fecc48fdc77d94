// Callers keep working while a column goes through every pair of a family's types. What each value
// becomes in each type is learnt first, from a client that has no statement cache.

import assert from "node:assert/strict";
import { newBoundedPool, outcome, within } from "../support/bounded.ts";
import { seed } from "../support/fast_check.ts";
import { newClient, newSchema } from "../support/server.ts";
import { seededRandom } from "./chaos.ts";

const POOL_SIZE = 3;
const POOL_CALLERS = 8;
const CALLS_PER_DEPLOY = 30;

const instants = [new Date("2024-06-01T12:34:56.789Z"), "2024-06-01 23:30:00-07", "2024-06-01"];
const numbers = [7, "007", 1.5, 2 ** 40, 2n ** 53n + 1n, "0.12345678901234567890"];
const uuid = "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11";

const FAMILIES = {
  "dates": { types: ["date", "timestamp", "timestamptz", "text"], values: instants },
  "numbers": { types: ["int4", "int8", "numeric", "float8", "text"], values: numbers },
  "JSON": { types: ["json", "jsonb", "text"], values: [{ b: 1, a: [2] }, '{"b":1,  "b":2}', "x"] },
  "strings": { types: ["varchar", "text", "uuid", "bpchar"], values: [uuid, "padded  "] },
  "bytes and booleans": {
    types: ["bytea", "text", "bool"],
    values: [Uint8Array.of(0, 92, 255), "\\101", "yes", true],
  },
  "enums": { types: ["ENUM ('a', 'b')", "ENUM ('c', 'b', 'a')", "text"], values: ["a", "b", "c"] },
  "a function of dates": {
    types: ["date", "timestamp", "timestamptz"],
    values: instants,
    hasFunction: true,
  },
  "a function of numbers": {
    types: ["int4", "numeric", "float8"],
    values: numbers,
    hasFunction: true,
  },
};

const WRITES = [
  "INSERT INTO live (id, v) VALUES ($1, $2)",
  "INSERT INTO live (id, v) VALUES ($1, $2) RETURNING *",
  "WITH added AS (INSERT INTO live (id, v) VALUES ($1, $2) RETURNING id) SELECT id FROM added",
];
const FUNCTION_WRITES = ["SELECT put($1, $2)", "SELECT * FROM put($1, $2)"];
// The row with id 0 is always there, and its v is NULL.
const READ_ALL = "SELECT * FROM live WHERE id = 0";
const READ_VALUE = "SELECT kind, coalesce(v, $1)::text AS text FROM live WHERE id = 0";

/** Moves the rows to the archive, where no later change of type can touch them. */
const ARCHIVE = `WITH moved AS (DELETE FROM live WHERE id > 0 RETURNING id, v::text)
  INSERT INTO archive SELECT id, (SELECT kind FROM live WHERE id = 0), v FROM moved`;

function migration({ types, hasFunction }, kind, step) {
  const isEnum = types[kind].startsWith("ENUM");
  const type = isEnum ? "mood" : types[kind];
  return [
    "LOCK live",
    ARCHIVE,
    "ALTER TYPE mood RENAME TO old_mood",
    `CREATE TYPE mood AS ${isEnum ? types[kind] : "ENUM ()"}`,
    `ALTER TABLE live ALTER v TYPE ${type} USING NULL`,
    "DROP TYPE old_mood",
    `UPDATE live SET kind = ${kind}`,
    step % 2 ? `ALTER TABLE live ADD added_${step} int DEFAULT 7` : "",
    hasFunction
      ? `DROP FUNCTION IF EXISTS put; CREATE FUNCTION put(int, ${type}) RETURNS int LANGUAGE sql
         AS 'INSERT INTO live (id, v) VALUES ($1, $2) RETURNING id'`
      : "",
  ].join(";");
}

/** A walk over the types that goes from each to every other, in an order that the seed picks. */
function everyPair(count, random) {
  const left = Array.from({ length: count }, (_, kind) => kind);
  const order = Array.from({ length: count }, () => left.splice(random(left.length), 1)[0]);
  return order.flatMap((from, i) => [from, ...order.slice(i + 1).flatMap((to) => [to, from])]);
}

/** For each type and value: the text that is `stored` and `read`, and the `codes` of failures. */
async function learn(family, plain) {
  const answers = [];
  for (const kind of family.types.keys()) {
    await plain.queryArray(migration(family, kind, 0));
    answers.push([]);
    for (const value of family.values) {
      const write = await outcome(plain.queryArray(WRITES[0], [1, value]));
      const read = await outcome(plain.queryOne(READ_VALUE, [value]));
      answers[kind].push({
        stored: await plain.queryMaybeValue("DELETE FROM live WHERE id = 1 RETURNING v::text"),
        read: read.value?.text,
        codes: [write.error?.code, read.error?.code].filter(Boolean),
      });
    }
  }
  return answers;
}

async function play(family) {
  const random = seededRandom(seed);
  const pick = (items) => items[random(items.length)];
  await using schema = await newSchema(`CREATE TYPE mood AS ENUM ();
    CREATE TABLE live (id int, kind int, v text); INSERT INTO live VALUES (0);
    CREATE TABLE archive (id int, kind int, text text)`);
  const options = { ...schema.options, TimeZone: "Asia/Kolkata" };
  await using deployer = newClient({ options, controls: { statementCache: false } });
  await using first = newClient({ options });
  await using second = newClient({ options });
  await using pool = newBoundedPool({ size: POOL_SIZE }, { options });
  const answers = await learn(family, deployer);

  const walk = everyPair(family.types.length, random);
  // The steps of the walk that have been committed, and begun.
  const step = { done: 0, begun: 0 };
  const acknowledged = new Map();
  const defects = new Set();
  const show = (index, kind) => `${Deno.inspect(family.values[index])} as ${family.types[kind]}`;
  let lastId = 0;

  /** The statements of one call, all with the same value. */
  function statements(count, index, ids) {
    const value = family.values[index];
    const writeText = pick(family.hasFunction ? FUNCTION_WRITES : WRITES);
    const write = () => {
      ids.push(++lastId);
      return { text: writeText, args: [lastId, value] };
    };
    const kinds = [
      write,
      write,
      () => ({ text: READ_ALL }),
      () => ({ text: READ_VALUE, args: [value] }),
    ];
    return Array.from({ length: count }, () => pick(kinds)());
  }

  const inTurn = async (db, queries) => {
    const results = [];
    for (const query of queries) results.push(await db.queryObject(query));
    return results;
  };
  const ways = {
    alone: inTurn,
    batch: (db, queries) => db.batch(queries),
    transaction: (db, queries) => db.transaction((tx) => inTurn(tx, queries)),
    unawaited: (db, queries) =>
      db.transaction((tx) => Promise.all(queries.map((query) => tx.queryObject(query)))),
    savepoint: (db, queries) =>
      db.transaction(async (tx) => {
        // Rolling back lets go of the table, so a deploy can come between the two runs.
        await tx.transaction((inner) => inTurn(inner, queries), { rollback: true });
        return await inTurn(tx, queries);
      }),
  };

  async function call(db, way) {
    const [index, ids, since] = [random(family.values.length), [], step.done];
    const queries = statements(way === "alone" ? 1 : 3, index, ids);
    const { value: results, error } = await outcome(ways[way](db, queries));
    if (error) {
      const kinds = walk.slice(since, step.begun + 1);
      if (kinds.some((kind) => answers[kind][index].codes.includes(error.code))) return;
      return defects.add(`${way}: ${show(index, kinds.at(-1))} failed with ${error}`);
    }
    for (const id of ids) acknowledged.set(id, { index, way });
    for (const [i, { rows: [row] }] of results.entries()) {
      if (queries[i].text === READ_ALL) {
        const { id, kind: _, v, ...added } = row;
        if (id === 0 && v === null && Object.values(added).every((n) => n === 7)) continue;
        defects.add(`${way}: SELECT * gave ${Deno.inspect(row)}`);
      }
      // Outside a transaction, a read may use parameter types that are a second old.
      if (queries[i].text !== READ_VALUE || way === "alone") continue;
      if (row.text === answers[row.kind][index].read) continue;
      defects.add(`${way}: ${show(index, row.kind)} was read as ${row.text}`);
    }
  }

  const calls = new Set();
  let [isOver, paused, quota] = [false, undefined, undefined];

  async function caller(db) {
    while (!isOver) {
      while (paused) await paused;
      const way = random(2) ? "alone" : pick(Object.keys(ways));
      const count = db === pool && way === "alone" ? 3 : 1;
      const work = Promise.all(Array.from({ length: count }, () => call(db, way)));
      calls.add(work);
      await work.finally(() => calls.delete(work));
      if (--quota.left === 0) quota.resolve();
    }
  }

  async function deploy() {
    const resume = Promise.withResolvers();
    // No lock guards a function, so replacing one under a call fails with any driver.
    if (family.hasFunction) {
      paused = resume.promise;
      await Promise.allSettled(calls);
    }
    step.begun++;
    await deployer.queryArray(migration(family, walk[step.begun], step.begun)).finally(() => {
      paused = undefined;
      resume.resolve();
    });
    step.done++;
  }

  function someCalls() {
    quota = { left: CALLS_PER_DEPLOY, ...Promise.withResolvers() };
    return quota.promise;
  }

  await deployer.queryArray(migration(family, walk[0], 0));
  const warmedUp = someCalls();
  const callers = Promise.all([first, second, ...new Array(POOL_CALLERS).fill(pool)].map(caller));
  try {
    await within(Promise.race([warmedUp, callers]), "the callers");
    while (step.done < walk.length - 1) {
      await within(deploy(), "a deploy");
      await within(Promise.race([someCalls(), callers]), "the callers");
    }
  } finally {
    isOver = true;
  }
  await within(callers, "the callers");

  await deployer.queryArray(ARCHIVE);
  const rows = await deployer.queryRows("TABLE archive ORDER BY id");
  for (const { id, kind, text } of rows.filter(({ id }) => acknowledged.has(id))) {
    const { index, way } = acknowledged.get(id);
    if (text === answers[kind][index].stored) continue;
    defects.add(`${way}: ${show(index, kind)} was stored as ${text}`);
  }
  assert.deepEqual([...defects].slice(0, 10), [], `with HOWDAH_TEST_SEED=${seed}`);
  assert.deepEqual(rows.map(({ id }) => id), [...acknowledged.keys()].sort((a, b) => a - b));
  assert.equal(new Set(rows.map(({ kind }) => kind)).size, family.types.length);
}

for (const [name, family] of Object.entries(FAMILIES)) {
  Deno.test(`rolling deploy: ${name}`, () => play(family));
}
