import { Client } from "@howdah/postgres";
import assert from "node:assert/strict";
import { openPool, prepareDatabase } from "../database.ts";
import { createHandler } from "../server.ts";

export async function newDatabase() {
  const url = new URL(Deno.env.get("DATABASE_URL"));
  const admin = new Client(url.href);
  const name = `graphql_${crypto.randomUUID().slice(0, 8)}`;
  await admin.queryArray(`CREATE DATABASE ${name}`);
  url.pathname = name;
  return {
    url: url.href,
    async [Symbol.asyncDispose]() {
      await admin.queryArray(`DROP DATABASE ${name} WITH (FORCE)`);
      await admin.end();
    },
  };
}

/** The application on a database of its own. `route` may lead its connections elsewhere. */
export async function newApp(route = (url) => url) {
  const database = await newDatabase();
  let statements = 0;
  const pool = openPool(route(database.url), [(query, next) => (statements++, next(query))]);
  await prepareDatabase(pool);
  const handler = createHandler(pool);

  async function post(query, variables, search = "") {
    const before = statements;
    const response = await handler(
      new Request(`http://127.0.0.1/graphql${search}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify({ query, variables }),
      }),
    );
    const text = await response.text();
    return { ...JSON.parse(text), text, status: response.status, statements: statements - before };
  }

  return {
    pool,
    post,
    async data(query, variables) {
      const { data, errors } = await post(query, variables);
      assert.equal(errors, undefined);
      return data;
    },
    async [Symbol.asyncDispose]() {
      await pool.end();
      await database[Symbol.asyncDispose]();
    },
  };
}

export const delay = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A proxy that holds each connection's answers back, by a time that differs among connections. */
export function slowLink() {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const links = [];
  let target;

  async function link(client, latency) {
    const server = await Deno.connect(target);
    const held = new TransformStream({
      transform: (chunk, output) => delay(latency).then(() => output.enqueue(chunk)),
    });
    await Promise.allSettled([
      client.readable.pipeTo(server.writable),
      server.readable.pipeTo(held.writable),
      held.readable.pipeTo(client.writable),
    ]);
    await delay(latency);
  }

  const accepting = (async () => {
    for await (const client of listener) links.push(link(client, 2 + 15 * (links.length % 3)));
  })();
  return {
    route(direct) {
      const url = new URL(direct);
      target = { hostname: url.hostname, port: Number(url.port || 5432) };
      url.host = `127.0.0.1:${listener.addr.port}`;
      return url.href;
    },
    async [Symbol.asyncDispose]() {
      listener.close();
      await accepting;
      await Promise.all(links);
    },
  };
}
