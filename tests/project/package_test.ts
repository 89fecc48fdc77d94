import assert from "node:assert/strict";
import { findProgram } from "../../scripts/pgbouncer.ts";
import { rootPath, succeed } from "../support/program.ts";
import { secure, tempFolder } from "../support/server.ts";

const deno = Deno.execPath();
const ignore = !findProgram("git") || !findProgram("npm");
const PROGRAM = `
  import { Client } from "@howdah/postgres";
  await using client = new Client(${JSON.stringify(secure)});
  const { rows } = await client.queryObject<{ n: number }>\`SELECT \${41}::int + 1 AS n\`;
  console.log(rows[0].n, client.session.tls);`;

/** A git clone of the working tree as it is now, committed or not. */
async function cloneProject(folder) {
  const git = (...args) =>
    succeed("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args]);
  const snapshot = [`--git-dir=${folder}/snapshot`, `--work-tree=${rootPath}`];
  await git("init", "--quiet", "--bare", `${folder}/snapshot`);
  await git(...snapshot, "add", "--all");
  await git(...snapshot, "commit", "--quiet", "--message=snapshot");
  await git("clone", "--quiet", `${folder}/snapshot`, `${folder}/howdah`);
  Deno.mkdirSync(`${folder}/app`);
  return { clone: `${folder}/howdah`, app: `${folder}/app` };
}

async function assertRuns(app, source, expected) {
  Deno.writeTextFileSync(`${app}/main.ts`, source);
  const { stdout } = await succeed(deno, [
    "run",
    "--check",
    "--no-prompt",
    "--allow-net",
    "main.ts",
  ], { cwd: app });
  assert.equal(stdout, expected);
}

Deno.test("package: publishing ships the source and nothing else", async () => {
  const { stdout, stderr } = await succeed(deno, ["publish", "--dry-run", "--allow-dirty"], {
    cwd: rootPath,
  });
  const files = [...(stdout + stderr).matchAll(/file:\/\/(\S+) \(/g)].map(([, path]) =>
    path.slice(rootPath.length + 1)
  );
  assert.ok(files.includes("mod.ts") && files.includes("LICENSE"));
  assert.deepEqual(
    files.filter((file) => /^(tests|scripts|bench|examples|docker|\.ci)\/|_test\./.test(file)),
    [],
  );
});

Deno.test("package: a program runs from the packed tarball", { ignore }, async () => {
  using folder = tempFolder();
  const { clone, app } = await cloneProject(folder.path);
  await succeed(deno, ["pack", `--output=${folder.path}/howdah.tgz`], { cwd: clone });
  Deno.writeTextFileSync(`${app}/package.json`, '{"type": "module"}');
  await succeed("npm", ["install", "../howdah.tgz"], { cwd: app });
  await assertRuns(app, PROGRAM, "42 true\n");
});

Deno.test("package: a program runs from a linked clone", { ignore }, async () => {
  using folder = tempFolder();
  const { app } = await cloneProject(folder.path);
  Deno.writeTextFileSync(`${app}/deno.json`, "{}");
  await succeed(deno, ["link", "../howdah"], { cwd: app });
  await assertRuns(app, PROGRAM, "42 true\n");
});
