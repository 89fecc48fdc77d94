import assert from "node:assert/strict";
import { Client } from "@howdah/postgres";
import { Postgres } from "../../../scripts/postgres.ts";
import { Workspace } from "../../../scripts/workspace.ts";
import { eventually, killFeed, newDatabase, run, startBoard } from "./support.ts";

async function* messagesOf(board) {
  const response = await fetch(`${board.url}events`);
  let rest = "";
  for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
    const events = (rest + text).split("\n\n");
    rest = events.pop();
    yield* events.filter((event) => event !== ":").map((event) => JSON.parse(event.slice(6)));
  }
}

Deno.test("board: requests", async (t) => {
  await using database = await newDatabase();
  const { pool } = database;
  await using board = await startBoard(database.url);

  await t.step("the feed gives each transaction as one message", async () => {
    await using messages = messagesOf(board);
    const next = async () => (await messages.next()).value;
    assert.deepEqual(await next(), { kind: "reload" });

    const task = { id: 1, title: "a\n\ndata: b", status: "todo" };
    const added = await board.request("POST", "tasks", { title: task.title });
    assert.deepEqual(added, { status: 201, body: task });
    assert.deepEqual((await next()).changes, [{ id: 1, task }]);

    await pool.transaction((tx) => tx.queryArray`DELETE FROM board.tasks`, { rollback: true });
    await pool.batch(["UPDATE board.tasks SET status = 'done'", "DELETE FROM board.tasks"]);
    const done = { ...task, status: "done" };
    assert.deepEqual((await next()).changes, [{ id: 1, task: done }, { id: 1, task: null }]);

    await board.request("POST", "tasks.csv", `title,status\n${"A,todo\n".repeat(500)}`, "text/csv");
    assert.deepEqual(await next(), { kind: "reload" });

    assert.ok(await killFeed(pool));
    assert.deepEqual(await next(), { kind: "reload" });
    assert.equal((await board.request("DELETE", "tasks/2")).status, 204);
    assert.deepEqual((await next()).changes, [{ id: 2, task: null }]);
  });

  await t.step("a bad one gets a 4xx that names the cause", async () => {
    const mistakes = [
      [404, /nothing at this address/, "GET", "main.ts"],
      [405, /takes GET, POST/, "PUT", "tasks"],
      [400, /status must be one of/, "GET", "tasks"],
      [400, /not a valid cursor/, "GET", "tasks?status=todo&after=nonsense"],
      [400, /not a valid cursor/, "GET", "tasks?status=todo&after="],
      [400, /not valid JSON/, "POST", "tasks"],
      [400, /not valid JSON/, "POST", "tasks", "{"],
      [400, /not valid JSON/, "POST", "tasks", new Uint8Array([34, 0xe9, 34])],
      [400, /needs a title/, "POST", "tasks", "null"],
      [400, /needs a title/, "POST", "tasks", { title: 1 }],
      [400, /needs a title/, "POST", "tasks", { title: " " }],
      [400, /at most 200/, "POST", "tasks", { title: "a".repeat(201) }],
      [400, /NUL/, "POST", "tasks", { title: "a\0" }],
      [400, /surrogate/, "POST", "tasks", { title: "\ud800" }],
      [415, /must be application\/json/, "POST", "tasks", { title: "A" }, "text/plain"],
      [400, /status must be one of/, "PATCH", "tasks/3", { status: ["done"] }],
      [404, /no task 9999/, "PATCH", "tasks/9999", { status: "done" }],
      [404, /no task 9999/, "DELETE", "tasks/9999"],
      [400, /whole number/, "DELETE", "tasks/%zz"],
      [400, /whole number/, "DELETE", "tasks/2147483648"],
      [400, /^Line 2/, "POST", "tasks.csv", "title,status\nA", "text/csv"],
      [413, /at most 1 MB/, "POST", "tasks.csv", "a".repeat(3_000_000), "text/csv"],
    ];
    for (const [expected, message, ...request] of mistakes) {
      const { status, body } = await board.request(...request);
      assert.match(body.error, message);
      assert.equal(status, expected, body.error);
    }
  });
});

Deno.test("board: stops on a signal, starts again, and keeps to its own schema", async () => {
  await using database = await newDatabase();
  const { pool } = database;
  const slots = () =>
    pool
      .queryColumn`SELECT slot_name FROM pg_replication_slots WHERE database = current_database()`;

  for (const [earlier, signal] of ["SIGINT", "SIGTERM", "SIGKILL"].entries()) {
    await using board = await startBoard(database.url);
    assert.equal((await board.request("GET", "tasks?status=todo")).body.tasks.length, earlier);
    await board.request("POST", "tasks", { title: signal });
    assert.equal((await slots()).length, 1);
    if (signal === "SIGKILL") await board.stop(signal);
    else {
      const messages = messagesOf(board);
      await messages.next();
      assert.deepEqual(await board.stop(signal), { code: 0, stderr: "" });
      // This would throw if the stream had been cut rather than ended.
      await Array.fromAsync(messages);
    }
    await eventually(async () => (await slots()).length === 0);
  }
  const schemas = await pool.queryColumn`SELECT DISTINCT schemaname FROM pg_stat_user_tables`;
  assert.deepEqual(schemas, ["board"]);
});

Deno.test("board: answers 503 while the database restarts, and then is live again", async () => {
  await using workspace = new Workspace();
  const server = await Postgres.create(workspace, Deno.env.get("HOWDAH_TEST_BINARIES"));
  await using board = await startBoard(server.url);
  await using messages = messagesOf(board);
  const next = async () => (await messages.next()).value;
  await next();
  async function assertUnavailable() {
    const expected = { status: 503, body: { error: "The database cannot be reached" } };
    for (const path of ["tasks?status=todo", "tasks.csv"]) {
      assert.deepEqual(await board.request("GET", path), expected);
    }
  }

  {
    // SIGTERM makes the server refuse logins, and wait for this session.
    await using last = new Client(server.options);
    const pidFile = await last.queryValue`SELECT pg_read_file('postmaster.pid')`;
    Deno.kill(parseInt(pidFile), "SIGTERM");
    await eventually(async () => {
      await using client = new Client({ ...server.options, connection: { attempts: 0 } });
      return await client.connect().then(
        () => false,
        ({ message }) => /shutting down/.test(message),
      );
    });
    await last.queryArray`
      SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
      WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()`;
    await assertUnavailable();
    await server.stop();
  }
  await assertUnavailable();

  await server.start();
  assert.deepEqual(await next(), { kind: "reload" });
  const { body: task } = await board.request("POST", "tasks", { title: "Back" });
  assert.deepEqual((await next()).changes, [{ id: task.id, task }]);
});

Deno.test("board: says what to do about a bad PORT or wal_level", async () => {
  await using workspace = new Workspace();
  const server = await Postgres.create(workspace, Deno.env.get("HOWDAH_TEST_BINARIES"));
  await server.stop();
  await server.start("wal_level=replica");
  for (const [PORT, message] of [["http", /PORT must be/], ["0", /ALTER SYSTEM SET wal_level/]]) {
    const { code, stderr } = await run("main.ts", { DATABASE_URL: server.url, PORT });
    assert.match(stderr, message);
    assert.equal(code, 1);
  }
});
