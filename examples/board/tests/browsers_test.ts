import assert from "node:assert/strict";
import { BACKLOG, Browsers } from "../browsers.ts";

const RELOAD = { kind: "reload" };
const deletion = (id) => ({ kind: "changes", changes: [{ id, task: null }] });
const parse = (bytes) => JSON.parse(new TextDecoder().decode(bytes).replace("data: ", ""));

Deno.test("board: a slow or gone page holds nobody up, and its backlog is bounded", async () => {
  const browsers = new Browsers();
  const slow = browsers.subscribe();
  await browsers.subscribe().cancel();
  const quick = browsers.subscribe().getReader();
  assert.deepEqual(parse((await quick.read()).value), RELOAD);
  for (let id = 0; id < 1_000; id++) {
    browsers.send(deletion(id));
    assert.deepEqual(parse((await quick.read()).value), deletion(id));
  }
  browsers.close();
  const kept = Array.from({ length: BACKLOG - 2 }, (_, id) => deletion(id));
  assert.deepEqual(await Array.fromAsync(slow, parse), [RELOAD, ...kept, RELOAD]);
});
