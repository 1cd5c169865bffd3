// The dashboard in a real browser. Not in index.js, because Playwright takes a second to load.
import assert from "node:assert/strict";
import { chromium } from "playwright-core";
import { TOKEN } from "./api.js";
import { local } from "./host.js";
import { needs, needsSandbox } from "./needs.js";
import { defer } from "./owner.js";
import { eventually, PATIENCE_MS } from "./wait.js";

export const needsBrowser = { ...needs("chromium"), ...needsSandbox };

export async function startBrowser(owner) {
  const executablePath = (await local.must(["sh", "-c", "command -v chromium"])).trim();
  // Playwright itself turns off updates, sync and other traffic in the background.
  const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  defer(owner, () => browser.close());
  return browser;
}

export const pageUrl = (turnout, token = TOKEN) =>
  `http://127.0.0.1:${turnout.stats.port}/${token ? `#token=${token}` : ""}`;

/**
 * Opens `url` in a profile of its own, with Playwright's `options`. When `owner` ends, the test fails if the page threw
 * or the console has a complaint, such as a breach of its policy, that does not match `expected`.
 */
export async function openPage(owner, browser, url, { expected = /^$/, ...options } = {}) {
  const context = await browser.newContext({ viewport: { width: 1400, height: 1000 }, locale: "en-US", ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const complaints = [];
  context.on("weberror", (error) => complaints.push(error.error().stack));
  context.on("console", (message) => {
    if (["error", "warning"].includes(message.type()) && !expected.test(message.text()))
      complaints.push(message.text());
  });
  defer(owner, async () => {
    await context.close();
    assert.deepEqual(complaints, []);
  });
  const page = await context.newPage();
  await page.goto(url);
  return page;
}

export const part = (page, name) => page.getByRole("region", { name, exact: true });
export const rowsOf = (page, name) => part(page, name).locator("tbody tr");
export const buttonIn = (scope, name) => scope.getByRole("button", { name, exact: true });

/** Waits until the text of all that `locator` finds, a line for each, matches `pattern`. */
export async function shows(locator, pattern) {
  let text;
  const read = async () => (await locator.allInnerTexts()).map((each) => each.replace(/\s+/g, " ").trim()).join("\n");
  const matches = async () => {
    text = await read();
    return pattern.test(text);
  };
  await eventually(matches, () => `${pattern} in ${JSON.stringify(text)}`);
}

/** Waits until the page has shown a whole round of answers that it asked for after this call. */
export async function nextRound(page) {
  for (let round = 0; round < 2; round++) await page.waitForRequest(/overview/);
}
