import { Postgres } from "../../scripts/postgres.ts";
import { Workspace } from "../../scripts/workspace.ts";

/** A server for one test alone, which may stop or reconfigure it. */
export async function ownServer() {
  const workspace = new Workspace();
  const server = await Postgres.create(workspace, Deno.env.get("HOWDAH_TEST_BINARIES"));
  return Object.assign(server, { [Symbol.asyncDispose]: () => workspace[Symbol.asyncDispose]() });
}
