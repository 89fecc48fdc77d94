import { existsSync } from "node:fs";

export const chromiumPath = (Deno.env.get("PATH") ?? "").split(":")
  .flatMap((folder) => ["chromium", "chromium-browser"].map((name) => `${folder}/${name}`))
  .find(existsSync);

export async function launchChromium() {
  if (!chromiumPath) throw new Error("There is no chromium on the PATH");
  const { chromium } = await import("playwright-core");
  return await chromium.launch({
    executablePath: chromiumPath,
    args: ["--disable-gpu", "--disable-quic"],
  });
}

/** Opens the board in a new tab, and waits until it is live. */
export async function openTab(browser, url) {
  const page = await browser.newPage({ viewport: { width: 1040, height: 640 } });
  await page.goto(url);
  await page.locator("#connection.live").waitFor();
  return page;
}
