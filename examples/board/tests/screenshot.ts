// Takes the picture in the README, of sample.csv in a database of its own.

import { launchChromium, openTab } from "./chromium.ts";
import { newDatabase, pathOf, startBoard } from "./support.ts";

await using database = await newDatabase();
await using board = await startBoard(database.url);
await using browser = await launchChromium();
const page = await openTab(browser, board.url);
await page.setInputFiles("#file", pathOf("sample.csv"));
await page.getByText("Imported").waitFor();
await page.locator("li").first().waitFor();
await page.screenshot({ path: pathOf("screenshot.png"), fullPage: true });
