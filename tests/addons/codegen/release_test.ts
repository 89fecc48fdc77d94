import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { generate } from "../../../addons/codegen/mod.ts";
import { newProject } from "./project.ts";

// release/db.ts.txt is what 0.1.0 generated from the schema and queries beside it.
const folder = fileURLToPath(new URL("release", import.meta.url));
const fixture = (name) => Deno.readTextFileSync(`${folder}/${name}`);

Deno.test("codegen: a program for 0.1.0 runs with its old module and with a new one", async () => {
  await using project = await newProject(fixture("schema.sql"));
  const options = { schemas: ["public"], camelCase: true, queries: `${folder}/queries` };
  project.write("old/db.ts", fixture("db.ts.txt"));
  project.write("new/db.ts", await generate(project.db, options));
  for (const age of ["old", "new"]) project.write(`${age}/program.ts`, fixture("program.ts.txt"));
  const lines = await project.run(`
    import { main as before } from "./old/program.ts";
    import { main as after } from "./new/program.ts";
    for (const main of [before, after]) await main(Deno.env.get("DATABASE_URL"));`);
  assert.deepEqual(lines, Array(2).fill("Asha null 2n wild { age: 3 } [] names"));
});
