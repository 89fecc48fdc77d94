import assert from "node:assert/strict";
import { rootPath, succeed } from "../support/program.ts";
import { eventually, newClient, temporary, url } from "../support/server.ts";

const args = ["run", "--allow-all", "scripts/example.ts", "examples/demo.ts"];
const workspaces = () =>
  [...Deno.readDirSync("/tmp")].map(({ name }) => name).filter((name) => /^howdah-\w+$/.test(name));

/** The workspace whose server was started by the given process. */
async function workspaceOf(pid) {
  const { stdout } = await succeed("ps", ["-A", "-o", "ppid=,args="]);
  return new RegExp(`^ *${pid} .*?/tmp/(howdah-\\w+)/`, "m").exec(stdout)?.[1];
}

Deno.test("demo: starts a server, and prints rows over TLS", async () => {
  const { stdout } = await succeed(Deno.execPath(), args, {
    cwd: rootPath,
    env: { DATABASE_URL: "" },
  });
  assert.match(stdout, /version: "18\..*tls: true.*Asha.*Tembo/s);
});

Deno.test("demo: leaves nothing in the database of DATABASE_URL", async () => {
  await using database = await temporary("DATABASE");
  await using client = newClient({ database: database.name });
  const objects = () => client.queryColumn("SELECT relname FROM pg_class ORDER BY oid");
  const before = await objects();
  const env = { DATABASE_URL: url.replace("/howdah?", `/${database}?`) };
  assert.match((await succeed(Deno.execPath(), args, { cwd: rootPath, env })).stdout, /Asha/);
  assert.deepEqual(await objects(), before);
});

Deno.test("demo: cleans up after Ctrl-C", async () => {
  const options = {
    args,
    cwd: rootPath,
    env: { DATABASE_URL: "" },
    stdout: "null",
    stderr: "null",
  };
  const demo = new Deno.Command(Deno.execPath(), options).spawn();
  let workspace;
  await eventually(async () => workspace = await workspaceOf(demo.pid));
  assert.ok(workspaces().includes(workspace));
  demo.kill("SIGINT");
  assert.equal((await demo.status).code, 130);
  assert.ok(!workspaces().includes(workspace));
  assert.ok(!(await succeed("ps", ["-A", "-o", "args="])).stdout.includes(workspace));
});
