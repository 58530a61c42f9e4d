import assert from "node:assert/strict";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { DEADLINE } from "../../clients/support/wait.js";

export const WIDE = { viewport: { width: 1280, height: 900 }, colorScheme: "light" };
export const NARROW = { viewport: { width: 360, height: 740 }, colorScheme: "dark" };

export function launch() {
  const executablePath = join(import.meta.dirname, "nice-chromium");
  return chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
}

/** The status page in a tab of its own, with a record of all that went wrong there. */
export class Tab {
  errors = [];
  requests = [];

  /** Opens the page at `url`, once `prepare` has had the empty tab. */
  static async open(browser, url, screen, prepare) {
    const tab = new Tab();
    // Animation costs CPU time that the nodes need to keep their rounds.
    const page = await browser.newPage({ ...screen, reducedMotion: "reduce" });
    page.setDefaultTimeout(DEADLINE);
    page.on("console", (message) => message.type() === "error" && tab.errors.push(message.text()));
    page.on("pageerror", (error) => tab.errors.push(error.stack));
    page.on("request", (request) => tab.requests.push(request.url()));
    await prepare?.(page);
    return Object.assign(tab, { page, base: new URL(url).href, response: await page.goto(url) });
  }

  /** Waits until something that matches `selector` shows `text`. */
  async sees(selector, text) {
    try {
      await this.page.locator(selector).filter({ hasText: text, visible: true }).first().waitFor();
    } catch (cause) {
      const shown = await this.page.locator("body").innerText();
      throw new Error(`${selector} never showed ${text}:\n${shown}\n${this.errors.join("\n")}`, { cause });
    }
  }

  async search(query) {
    await this.page.getByRole("searchbox").fill(query);
    await this.page.keyboard.press("Enter");
  }

  /** Nothing sticks out of the window or its card, nothing was logged as an error, and only the node was asked. */
  async assertSound() {
    const overflowing = await this.page.$$eval("html, .card", (boxes) =>
      boxes.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.id || box.tagName),
    );
    assert.deepEqual(overflowing, []);
    assert.deepEqual(this.errors, []);
    assert(this.requests.length > 0);
    assert.deepEqual(
      this.requests.filter((url) => !url.startsWith(this.base)),
      [],
    );
  }

  async screenshot(name) {
    const dir = process.env.BCUBE_SCREENSHOTS;
    if (dir) await this.page.screenshot({ path: join(dir, `${name}.png`), fullPage: true });
  }
}
