// Projects that install the packed tarball, with each version of Kysely.

import assert from "node:assert/strict";
import { installWithRuntimes, programOf } from "../../scripts/runtimes.ts";
import { succeed } from "../support/program.ts";
import { tempFolder } from "../support/server.ts";
import { assertDenoRuns, assertRuns, PACKAGE, program, VERSIONS, write } from "./kysely_project.ts";

const TOOLS = ["typescript@7.1.2", "@types/node@22.19.1"];
const TSC_FLAGS = "--noEmit --strict --target esnext --module nodenext --types node".split(" ");

const install = (cwd, packages) =>
  succeed("npm", ["install", "--prefer-offline", "--no-audit", ...packages], { cwd });

Deno.test("kysely: projects with a package.json and the tarball", async (t) => {
  using folder = tempFolder();
  const tools = write(`${folder.path}/tools`, {});
  const tarball = await installWithRuntimes(tools, TOOLS);
  const [node, bun] = ["node22", "bun"].map((name) => programOf(name, tools));
  const tsc = `${tools}/node_modules/typescript/bin/tsc`;

  for (const version of VERSIONS) {
    const source = program(PACKAGE);
    const app = write(`${folder.path}/${version}`, {
      "package.json": { type: "module" },
      "main.ts": source,
      // Up to 0.28, this loads another build of Kysely than an import does.
      "main.cjs": `(async () => {${
        source.replace(/import (?:\* as )?(.*) from (.*);/g, "const $1 = require($2);")
      }})()`,
      "explicit.ts": program({ ...PACKAGE, options: "{ kysely }" }),
    });
    await install(app, [tarball, `kysely@${version}`]);

    await t.step(`${version} is the only copy`, async () => {
      const { stdout } = await succeed("find", ["node_modules", "-path", "*/kysely/package.json"], {
        cwd: app,
      });
      assert.equal(stdout, "node_modules/kysely/package.json\n");
    });
    await t.step(`${version} in Deno`, () => assertDenoRuns(app, "--check", "main.ts"));
    await t.step(`${version} in Node`, () => assertRuns(node, ["main.ts"], app));
    await t.step(`${version} in Node, as CommonJS`, () => assertRuns(node, ["main.cjs"], app));
    await t.step(`${version} in Bun`, () => assertRuns(bun, ["main.ts"], app));
    await t.step(`${version} in tsc`, async () => {
      const types = ["--typeRoots", `${tools}/node_modules/@types`];
      await succeed(node, [tsc, ...TSC_FLAGS, ...types, "main.ts", "explicit.ts"], { cwd: app });
    });
    await t.step(`${version} in a bundle`, async () => {
      const out = `${folder.path}/bundles`;
      const flags = [
        "--target=node",
        "--minify-identifiers",
        `--outdir=${out}`,
        "--entry-naming=[name].mjs",
      ];
      await succeed(bun, ["build", ...flags, "main.ts", "explicit.ts"], { cwd: app });
      await assertRuns(node, ["explicit.mjs"], out);
      // An earlier version has a CommonJS build too, which the dialect gets.
      const { stdout } = await succeed(node, ["main.mjs"], { cwd: out });
      assert.equal(stdout, `[${version.startsWith("0.29")},"23505",[{"n":7}],0]\n`);
    });
  }
});
