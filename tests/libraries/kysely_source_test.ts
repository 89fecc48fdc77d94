// Deno projects that import this package's source, with each version of Kysely.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { root, rootPath, runProgram, succeed } from "../support/program.ts";
import { tempFolder } from "../support/server.ts";
import { assertDenoRuns, deno, PACKAGE, program, VERSIONS, write } from "./kysely_project.ts";

/** The lock file lists every npm package that Deno resolved. */
function assertLocks(lock, version) {
  const { npm } = JSON.parse(Deno.readTextFileSync(lock));
  assert.deepEqual(Object.keys(npm).filter((name) => /^kysely@/.test(name)), [`kysely@${version}`]);
}

/** Writes a program for each version, named after it, that needs no import map. */
function writeInline(folder, base) {
  const urls = { core: `${base}/mod.ts`, dialect: `${base}/addons/kysely/mod.ts` };
  for (const version of VERSIONS) {
    write(folder, { [`${version}.ts`]: program({ ...urls, kysely: `npm:kysely@${version}` }) });
  }
}

Deno.test("kysely: an import map and a linked clone, offline too", async () => {
  for (const version of VERSIONS) {
    using folder = tempFolder();
    const app = write(folder.path, {
      "deno.json": { links: [rootPath], imports: { kysely: `npm:kysely@${version}` } },
      "main.ts": program(PACKAGE),
    });
    await assertDenoRuns(app, "main.ts");
    assertLocks(`${app}/deno.lock`, version);
    await assertDenoRuns(app, "--cached-only", "--frozen", "main.ts");
  }
});

Deno.test("kysely: inline imports type-check and run", async () => {
  using folder = tempFolder();
  writeInline(folder.path, root);
  // In one run, since checking the driver's source takes most of the time.
  await succeed(deno, ["check", "."], { cwd: folder.path });
  for (const version of VERSIONS) await assertDenoRuns(folder.path, `${version}.ts`);
});

Deno.test("kysely: a bundle that Deno makes, with no import map", async () => {
  using folder = tempFolder();
  writeInline(folder.path, root);
  await succeed(deno, ["bundle", "--output=bundle.js", `${VERSIONS.at(-1)}.ts`], {
    cwd: folder.path,
  });
  await assertDenoRuns(folder.path, "bundle.js");
});

Deno.test("kysely: a copy that cannot be found is asked for", async () => {
  const { stdout } = await runProgram(`
    import { HowdahDialect } from "${root}/addons/kysely/mod.ts";
    try {
      new HowdahDialect(new howdah.Pool("user=u dbname=d")).createAdapter();
    } catch (error) {
      console.log(error.message);
    }`);
  assert.match(stdout, /^Cannot find .* new HowdahDialect\(pool, \{ kysely \}\)$/m);
});

Deno.test("kysely: this package as a remote module", async () => {
  using folder = tempFolder();
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async ({ url }) =>
      new Response(await readFile(rootPath + new URL(url).pathname), {
        headers: { "content-type": "application/typescript" },
      }),
  );
  const origin = `http://127.0.0.1:${server.addr.port}`;
  writeInline(folder.path, origin);
  for (const version of VERSIONS) {
    const lock = `${folder.path}/${version}.lock`;
    // An earlier run may have had the same port.
    const reload = version === VERSIONS[0] ? [`--reload=${origin}`] : [];
    const flags = ["--allow-import=127.0.0.1", `--lock=${lock}`, ...reload];
    await assertDenoRuns(folder.path, ...flags, `${version}.ts`);
    assertLocks(lock, version);
  }
});
