// Runs examples/demo.ts on DATABASE_URL, or else on a throwaway server.

import { clearPostgresVariables, installPostgres, Postgres } from "./postgres.ts";
import { main, projectPath } from "./workspace.ts";

await main(async (workspace) => {
  if (!Deno.env.get("DATABASE_URL")) {
    console.log("Starting a throwaway PostgreSQL on loopback...");
    clearPostgresVariables();
    const server = await Postgres.create(workspace, await installPostgres(workspace));
    Deno.env.set("DATABASE_URL", server.url);
  }
  const args = [
    "run",
    "--allow-net",
    "--allow-env",
    "--allow-read",
    "--allow-write",
    projectPath("examples/demo.ts"),
  ];
  return (await workspace.spawn(Deno.execPath(), { args }).status).code;
});
