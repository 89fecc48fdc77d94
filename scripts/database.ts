// Starts a throwaway server, prints its URL, and removes it on Ctrl-C.

import { clearPostgresVariables, installPostgres, Postgres } from "./postgres.ts";
import { main } from "./workspace.ts";

clearPostgresVariables();

await main(async (workspace) => {
  const server = await Postgres.create(workspace, await installPostgres(workspace));
  console.log("PostgreSQL is running. Ctrl-C stops it and deletes its data. To use it, run:");
  console.log(`export DATABASE_URL='${server.url}'`);
  await new Promise(() => {});
});
