// Does what a page of the manual tells its reader to. A block whose fence names a file is saved, a
// `sh` block is run, and the `text` block after it is what it must print, with "..." for anything.

import assert from "node:assert/strict";
import { dirname } from "node:path";
import { succeed } from "./program.ts";
import { tempFolder } from "./server.ts";

function blocksOf(page) {
  return [...page.matchAll(/^```(\w+) ?(.*)\n([^]*?)^```$/gm)]
    .map(([, language, label, text]) => ({ language, label, text }));
}

const patternOf = (shown) => shown.split("...").map(RegExp.escape).join(".*");

/** Leaves a script's last command running, as in a terminal of its own, once it prints `shown`. */
async function keepRunning(script, shown, options, terminals) {
  const child = new Deno.Command("sh", {
    args: ["-ec", script.replace(/.*\n$/, "exec 2>&1 $&")],
    stdin: "null",
    stdout: "piped",
    ...options,
  }).spawn();
  let printed = "";
  const ready = Promise.withResolvers();
  const ended = child.stdout.pipeThrough(new TextDecoderStream()).pipeTo(
    new WritableStream({
      write(text) {
        if (new RegExp(patternOf(shown)).test(printed += text)) ready.resolve(true);
      },
    }),
  ).then(() => child.status).then(() => false);
  // The limit only keeps a failure from hanging.
  const limit = setTimeout(() => child.kill(), 120_000);
  const isReady = await Promise.race([ready.promise, ended]);
  clearTimeout(limit);
  assert.ok(isReady, `expected\n${shown}but got\n${printed}`);
  terminals.defer(async () => {
    child.kill();
    await ended;
  });
  return printed;
}

/** Starts in an empty folder, with `programs` on the PATH. */
export async function followPage(page, { programs = [], DATABASE_URL = "" } = {}) {
  using folder = tempFolder();
  await using terminals = new AsyncDisposableStack();
  const blocks = blocksOf(page);
  assert.ok(blocks.some(({ language }) => language === "text"));
  const PATH = [...[...programs, Deno.execPath()].map(dirname), Deno.env.get("PATH")].join(":");
  const env = { PATH, NO_COLOR: "1", DATABASE_URL, no_proxy: "127.0.0.1" };
  const options = { cwd: `${folder.path}/project`, env };
  Deno.mkdirSync(options.cwd);

  while (blocks.length > 0) {
    const { language, label, text } = blocks.shift();
    if (language !== "sh") {
      assert.ok(label, `neither a file nor a command's output:\n${text}`);
      Deno.mkdirSync(dirname(`${options.cwd}/${label}`), { recursive: true });
      Deno.writeTextFileSync(`${options.cwd}/${label}`, text);
      continue;
    }
    if (label === "new-project") Deno.mkdirSync(options.cwd = `${options.cwd}-next`);
    const shown = blocks[0]?.language === "text" ? blocks.shift().text : undefined;
    if (label === "keeps-running") {
      const printed = await keepRunning(text, shown, options, terminals);
      // The reader pastes this line.
      env.DATABASE_URL ||= /^export DATABASE_URL='(.*)'$/m.exec(printed)[1];
    } else {
      const { stdout } = await succeed("sh", ["-ec", text], options);
      if (shown) {
        const isShown = new RegExp(`^${patternOf(shown)}$`).test(stdout);
        assert.ok(isShown, `expected\n${shown}but got\n${stdout}`);
      }
    }
  }
}
