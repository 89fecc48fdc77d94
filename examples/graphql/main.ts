import { openPool, prepareDatabase } from "./database.ts";
import { createHandler } from "./server.ts";

const SAMPLE = "{ authors(first: 2) { nodes { name books(first: 2) { nodes { title } } } } }";

await using pool = openPool(Deno.env.get("DATABASE_URL"));
await prepareDatabase(pool);

const port = Number(Deno.env.get("PORT") || 4000);
const server = Deno.serve({ hostname: "127.0.0.1", port, onListen: () => {} }, createHandler(pool));

// Requests under way are answered, and then the pool closes.
for (const signal of ["SIGINT", "SIGTERM"] as const) {
  Deno.addSignalListener(signal, () => server.shutdown());
}

const url = `http://127.0.0.1:${server.addr.port}/graphql`;
console.log(`Listening on ${url}\nTry: curl ${url} --data-urlencode 'query=${SAMPLE}'`);
await server.finished;
