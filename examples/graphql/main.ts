import { openPool, prepareDatabase } from "./database.ts";
import { createHandler } from "./server.ts";

const SAMPLE = "{ authors(first: 2) { nodes { name books(first: 2) { nodes { title } } } } }";

async function serve(): Promise<void> {
  const port = Deno.env.get("PORT") || "4000";
  if (!/^\d+$/.test(port) || Number(port) > 65535) throw new Error("PORT must be 0 to 65535");

  await using pool = openPool(Deno.env.get("DATABASE_URL"));
  await prepareDatabase(pool);

  const server = Deno.serve(
    { hostname: "127.0.0.1", port: Number(port), onListen: () => {} },
    createHandler(pool),
  );

  // Requests under way are answered, and then the pool closes.
  for (const signal of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(signal, () => server.shutdown());
  }

  const url = `http://127.0.0.1:${server.addr.port}/graphql`;
  console.log(`Listening on ${url}\nTry: curl ${url} --data-urlencode 'query=${SAMPLE}'`);
  await server.finished;
}

await serve().catch((error: Error) => {
  console.error(`The API cannot start. ${error.message}`);
  Deno.exitCode = 1;
});
