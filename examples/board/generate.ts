// Migrates the database, then writes db.generated.ts from it and queries/. With --check, it fails
// if that file is out of date instead.

import { Pool } from "@howdah/postgres";
import { migrate } from "./schema.ts";

await using pool = new Pool(Deno.env.get("DATABASE_URL"));
await migrate(pool);

const codegen = new Deno.Command(Deno.execPath(), {
  args: [
    ...["run", "--allow-all", "@howdah/postgres/codegen"],
    ...["--schema", "board", "--queries", "queries", "--out", "db.generated.ts"],
    ...Deno.args,
  ],
  cwd: import.meta.dirname,
});
Deno.exitCode = (await codegen.spawn().status).code;
