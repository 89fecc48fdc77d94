import assert from "node:assert/strict";
import { Pool } from "@howdah/postgres";
import { countDoing, insertTask } from "../db.generated.ts";
import { migrate } from "../schema.ts";
import { DOING_LIMIT, listTasks, moveTask, removeTask } from "../tasks.ts";
import { importTasks } from "../transfer.ts";
import { newDatabase, rolledBack, run } from "./support.ts";

const addTasks = (db, count, status = "todo") =>
  db.queryColumn`
    INSERT INTO board.tasks (title, status)
    SELECT 'Task ' || n, ${status} FROM generate_series(1, ${count}::int) n RETURNING id`;

Deno.test("board: db.generated.ts is up to date", async () => {
  await using database = await newDatabase();
  const { code, stderr } = await run("generate.ts", { DATABASE_URL: database.url }, ["--check"]);
  assert.equal(code, 0, `Run "deno task generate" in examples/board.\n${stderr}`);
});

Deno.test("board: tasks", async (t) => {
  await using database = await newDatabase();
  const step = (name, test) => t.step(name, () => rolledBack(database.pool, test));

  await step("pages do not shift when tasks come and go", async (db) => {
    const ids = (await addTasks(db, 30)).toReversed();
    const first = await listTasks(db, "todo");
    await removeTask(db, ids[0]);
    await removeTask(db, ids[19]);
    await insertTask(db, { title: "Newer" });
    const second = await listTasks(db, "todo", first.pageInfo.endCursor);
    assert.deepEqual([...first.rows, ...second.rows].map(({ id }) => id), ids);
    assert.equal(second.pageInfo.hasNextPage, false);
  });

  await step("a move into a full column is undone", async (db) => {
    const [started] = await addTasks(db, DOING_LIMIT, "doing");
    const task = await insertTask(db, { title: "One more" });
    await assert.rejects(moveTask(db, task.id, "doing"), { status: 409 });
    assert.deepEqual((await listTasks(db, "todo")).rows, [task]);
    await moveTask(db, started, "done");
    assert.equal((await moveTask(db, task.id, "doing")).status, "doing");
  });
});

Deno.test("board: conflicts", async (t) => {
  await using database = await newDatabase();
  const { pool } = database;
  await migrate(pool);

  /** Runs `action`, and has a rival start a task just after its first count. */
  async function race(freePlaces, action) {
    await pool.queryArray`TRUNCATE board.tasks`;
    await addTasks(pool, DOING_LIMIT - freePlaces, "doing");
    const [mine, theirs] = await addTasks(pool, 2);
    let tries = 0;
    async function interceptor(query, next) {
      const result = await next(query);
      if (query.text.includes("count(*)") && ++tries === 1) await moveTask(pool, theirs, "doing");
      return result;
    }
    const controls = { interceptors: [interceptor] };
    await using db = new Pool({ connectionString: database.url, controls });
    const outcome = await action(db, mine).then(() => "done", (error) => error.message);
    return { outcome, tries, ...await countDoing(pool) };
  }
  const move = (db, id) => moveTask(db, id, "doing");
  const full = "At most 3 tasks can be in progress";

  await t.step("a move that loses the last place runs again, and is refused", async () => {
    assert.deepEqual(await race(1, move), { outcome: full, tries: 2, doing: 3 });
  });

  await t.step("with room for both, its second try succeeds", async () => {
    assert.deepEqual(await race(2, move), { outcome: "done", tries: 2, doing: 3 });
  });

  await t.step("an import runs again too", async () => {
    const load = (db) => importTasks(db, new TextEncoder().encode("title,status\nMine,doing"));
    assert.deepEqual(await race(1, load), { outcome: `Line 2: ${full}`, tries: 2, doing: 3 });
    assert.deepEqual(await race(2, load), { outcome: "done", tries: 2, doing: 3 });
  });

  await t.step("of twenty moves at once, three succeed", async () => {
    await pool.queryArray`TRUNCATE board.tasks`;
    const results = await Promise.allSettled(
      (await addTasks(pool, 20)).map((id) => move(pool, id)),
    );
    const refusals = results.flatMap(({ reason }) => reason?.message ?? []);
    assert.deepEqual(refusals, Array(17).fill(full));
    assert.deepEqual(await countDoing(pool), { doing: 3 });
  });
});
