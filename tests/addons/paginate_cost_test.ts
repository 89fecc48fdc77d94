import assert from "node:assert/strict";
import { paginate, paginateEach } from "../../addons/paginate/mod.ts";
import { sql } from "../../mod.ts";
import { newClient } from "../support/server.ts";

const ROWS = 1_000_000;
const SIZE = 50;
// Seven seeks at most, through three levels of index. The table has over 5,000 blocks.
const MAX_BUFFERS = 40;

function rowsScanned(node) {
  const own = node["Relation Name"]
    ? (node["Actual Rows"] + (node["Rows Removed by Filter"] ?? 0)) * node["Actual Loops"]
    : 0;
  return (node.Plans ?? []).reduce((sum, child) => sum + rowsScanned(child), own);
}

let sent;
const recordingClient = () =>
  newClient({ controls: { interceptors: [(query, next) => next(sent = query)] } });

async function lastCost(client) {
  const [{ Plan }] = await client.queryValue(
    `EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${sent.text}`,
    sent.args,
  );
  const buffers = Plan["Local Hit Blocks"] + Plan["Local Read Blocks"];
  return { rows: rowsScanned(Plan), buffers };
}

Deno.test("paginate: on a million indexed rows, any page reads about what the first does", async () => {
  await using client = recordingClient();
  // Huge ties that follow the primary key, which tempts the planner to filter that index.
  await client.queryArray(`
    CREATE TEMP TABLE items AS
      SELECT id, nullif(id / 250000, 2) AS grade, nullif(id / 1000 % 5, 0) AS shelf, 'x' AS body
      FROM generate_series(0, ${ROWS - 1}) AS id;
    ALTER TABLE items ADD PRIMARY KEY (id);
    CREATE INDEX ON items (grade, id);
    CREATE INDEX ON items (grade DESC, shelf, id DESC);
    ANALYZE items`);
  const items = sql`SELECT * FROM items`;

  async function cost(options) {
    await paginate(client, items, options);
    return lastCost(client);
  }

  const orders = [
    [["id", "desc"]],
    [["grade", "asc"], ["id", "asc"]],
    [["grade", "desc"], ["shelf", "asc"], ["id", "desc"]],
  ];
  // Both ends of every order, and the edges and middles of ties and of NULLs.
  const ids = [0, 60, 1010, 125_500, 249_990, 250_010, 500_010, 625_000, 749_990, ROWS - SIZE - 1];
  for (const orderBy of orders) {
    const first = await cost({ orderBy, first: SIZE });
    assert.ok(first.rows === SIZE + 2 && first.buffers > 0);
    const [after] = (await paginate(client, items, { orderBy, last: SIZE + 1 })).cursors;
    const last = await cost({ orderBy, first: SIZE, after });
    assert.ok(last.rows <= 2 * first.rows, `${orderBy}: ${last.rows} rows`);
    assert.ok(last.buffers <= MAX_BUFFERS, `${orderBy}: ${last.buffers} buffers`);

    for (const id of ids) {
      const row = sql`${items} WHERE id = ${id}`;
      const [cursor] = (await paginate(client, row, { orderBy, first: 1 })).cursors;
      for (const extent of [{ first: SIZE, after: cursor }, { last: SIZE, before: cursor }]) {
        // Near an end of the primary key, the planner may read and sort its few remaining blocks.
        const { buffers } = await cost({ orderBy, ...extent });
        assert.ok(buffers <= MAX_BUFFERS, `${orderBy} from ${id}: ${buffers} buffers`);
      }
    }
  }
});

Deno.test("paginateEach: each parent costs a few index seeks, however many rows it has", async () => {
  await using client = recordingClient();
  // Each parent's 2,000 rows lie in as many blocks.
  await client.queryArray(`
    CREATE TEMP TABLE posts AS
      SELECT id, id % 200 AS blog, nullif(id / 200 % 4, 0) AS score, repeat('x', 20) AS body
      FROM generate_series(0, 399999) AS id;
    ALTER TABLE posts ADD PRIMARY KEY (id);
    CREATE INDEX ON posts (blog, id);
    CREATE INDEX ON posts (blog, score DESC, id);
    ANALYZE posts`);
  const posts = sql`SELECT * FROM posts`;
  const parents = [0, 7, 7, 50, 199, 1000];
  const size = 5;

  for (const orderBy of [[["id", "desc"]], [["score", "desc"], ["id", "asc"]]]) {
    const some = sql`${posts} WHERE id IN (3000, 200200, 200400, 390600)`;
    const { cursors } = await paginate(client, some, { orderBy, first: 4 });
    for (const cursor of [null, ...cursors]) {
      for (const extent of [{ first: size, after: cursor }, { last: size, before: cursor }]) {
        const options = { key: "blog", parents, orderBy, ...extent };
        const pages = await paginateEach(client, posts, options);
        assert.deepEqual(pages.map(({ rows }) => rows.length), [5, 5, 5, 5, 5, 0]);
        const { rows, buffers } = await lastCost(client);
        const report = `${orderBy}: ${rows} rows, ${buffers} buffers`;
        assert.ok(rows >= 25 && rows <= parents.length * 4 * (size + 2), report);
        assert.ok(buffers <= parents.length * MAX_BUFFERS, report);
      }
    }
  }
});
