import assert from "node:assert/strict";
import { setTimeout as delay } from "node:timers/promises";
import { Client, Pool, sql } from "@howdah/postgres";
import { migrate } from "../schema.ts";

export const pathOf = (file) => `${import.meta.dirname}/../${file}`;

/** An empty database beside that of DATABASE_URL, with a pool. */
export async function newDatabase() {
  const name = `board_test_${crypto.randomUUID().replaceAll("-", "")}`;
  const url = new URL(Deno.env.get("DATABASE_URL"));
  const admin = new Client(url.href);
  await admin.queryArray`CREATE DATABASE ${sql.identifier(name)}`;
  url.pathname = name;
  const pool = new Pool(url.href);
  return {
    url: url.href,
    pool,
    async [Symbol.asyncDispose]() {
      await pool.end();
      await admin.queryArray`DROP DATABASE ${sql.identifier(name)} WITH (FORCE)`;
      await admin.end();
    },
  };
}

/** Runs a test on the board's tables, in a transaction that is rolled back afterwards. */
export async function rolledBack(pool, test) {
  await migrate(pool);
  await pool.transaction(test, { isolationLevel: "serializable", rollback: true });
}

export function spawn(file, env, args = []) {
  return new Deno.Command(Deno.execPath(), {
    args: ["run", "--allow-all", "--quiet", pathOf(file), ...args],
    cwd: "/",
    env: { NO_COLOR: "1", PORT: "0", ...env },
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

/** Runs a program of the board to its end. */
export async function run(file, env, args) {
  const { code, stderr } = await spawn(file, env, args).output();
  return { code, stderr: new TextDecoder().decode(stderr) };
}

/** Starts main.ts as a user would, and waits for its address. */
export async function startBoard(databaseUrl, port = "0") {
  const child = spawn("main.ts", { DATABASE_URL: databaseUrl, PORT: port });
  const stderr = new Response(child.stderr).text();
  let printed = "";
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) {
    if ((printed += text).endsWith("\n")) break;
  }
  const url = /http:\S+/.exec(printed)?.[0] ?? assert.fail(await stderr);
  let stopped;
  const stop = (signal = "SIGTERM") =>
    stopped ??= (async () => {
      child.kill(signal);
      return { code: (await child.status).code, stderr: await stderr };
    })();
  async function request(method, path, body, type = "application/json") {
    if (body?.constructor === Object) body = JSON.stringify(body);
    const response = await fetch(url + path, { method, body, headers: { "content-type": type } });
    return { status: response.status, body: JSON.parse(await response.text() || "null") };
  }
  return { url, request, stop, [Symbol.asyncDispose]: () => stop() };
}

/** Waits for a condition. The limit only keeps a failure from hanging. */
export async function eventually(condition) {
  for (let tries = 0; !await condition(); tries++) {
    assert.ok(tries < 1_500, `never true: ${condition}`);
    await delay(20);
  }
}

export const killFeed = (pool) =>
  pool.queryValue`
    SELECT pg_terminate_backend(active_pid, 10000) FROM pg_replication_slots
    WHERE database = current_database()`;
