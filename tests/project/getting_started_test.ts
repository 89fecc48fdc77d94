import { freePort } from "../../scripts/workspace.ts";
import { followPage } from "../support/follow_page.ts";
import { rootPath } from "../support/program.ts";
import { read } from "./sources.ts";

Deno.test("getting started: every step gives what the page shows", () =>
  followPage(
    read("docs/getting-started.md")
      .replaceAll("path/to/howdah", `'${rootPath}'`).replaceAll("8000", String(freePort())),
  ));
