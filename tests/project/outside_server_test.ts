import assert from "node:assert/strict";
import { ownServer } from "../support/own_server.ts";
import { rootPath, runCommand } from "../support/program.ts";

Deno.test("the suite can be pointed at a server that it did not start", async () => {
  await using server = await ownServer();
  const env = {
    HOWDAH_TEST_PORT: String(server.port),
    HOWDAH_TEST_CERTIFICATES: server.folder,
    HOWDAH_TEST_SOCKET: server.folder,
  };
  const suite = () =>
    runCommand(Deno.execPath(), ["task", "test", "tests/login_test.ts"], { cwd: rootPath, env });
  assert.equal((await suite()).code, 0);
  await server.stop();
  assert.match((await suite()).stdout, new RegExp(`Cannot connect to 127.0.0.1:${server.port}`));
});
