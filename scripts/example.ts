// Runs the example that its argument names on DATABASE_URL, or else on a throwaway server.

import { clearPostgresVariables, installPostgres, Postgres } from "./postgres.ts";
import { main, projectPath } from "./workspace.ts";

await main(async (workspace) => {
  const [program, ...programArgs] = Deno.args;
  if (!Deno.env.get("DATABASE_URL")) {
    console.log("Starting a throwaway PostgreSQL on loopback...");
    clearPostgresVariables();
    const server = await Postgres.create(workspace, await installPostgres(workspace));
    Deno.env.set("DATABASE_URL", server.url);
  }
  const args = ["run", "--allow-all", projectPath(program), ...programArgs];
  return (await workspace.spawn(Deno.execPath(), { args }).status).code;
});
