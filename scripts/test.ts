// Starts the servers that the suite needs, and runs it. Arguments go to `deno test`.
// docs/contributing.md lists the variables that it reads.

import { findProgram, startPgBouncer } from "./pgbouncer.ts";
import { clearPostgresVariables, installPostgres, Postgres } from "./postgres.ts";
import { main, projectPath } from "./workspace.ts";

clearPostgresVariables();

await main(async (workspace) => {
  const home = await installPostgres(workspace, Deno.env.get("HOWDAH_TEST_POSTGRES"));
  Deno.env.set("HOWDAH_TEST_BINARIES", home);
  if (!Deno.env.get("HOWDAH_TEST_PORT")) {
    const { port, folder } = await Postgres.create(workspace, home);
    Deno.env.set("HOWDAH_TEST_PORT", String(port));
    Deno.env.set("HOWDAH_TEST_CERTIFICATES", folder);
    Deno.env.set("HOWDAH_TEST_SOCKET", folder);
  }

  // For the tests of the examples, which connect as a user's program would.
  const serverPort = Number(Deno.env.get("HOWDAH_TEST_PORT"));
  Deno.env.set(
    "DATABASE_URL",
    `postgres://howdah:secret@127.0.0.1:${serverPort}/howdah?sslmode=disable`,
  );

  const pgbouncer = findProgram("pgbouncer");
  if (pgbouncer) {
    const port = await startPgBouncer(
      workspace,
      pgbouncer,
      serverPort,
    );
    Deno.env.set("HOWDAH_TEST_POOLER_PORT", String(port));
  }
  const missing = ["pgbouncer", "psql", "git", "npm"].filter((name) => !findProgram(name));
  if (missing.length > 0 && Deno.env.get("HOWDAH_TEST_NO_SKIPS")) {
    throw new Error(`No test may be skipped, but these are not installed: ${missing.join(", ")}`);
  }

  // Older versions have the sanitizers on already, and no flags for them.
  const [major, minor] = Deno.version.deno.split(".").map(Number);
  const sanitizers = major > 2 || minor >= 9 ? ["--sanitize-ops", "--sanitize-resources"] : [];
  const args = ["test", "--allow-all", "--no-check", ...sanitizers, ...Deno.args];
  return (await workspace.spawn(Deno.execPath(), { args, cwd: projectPath("") }).status).code;
});
