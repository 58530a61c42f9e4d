// Each proof of cheating by itself. The page knows them by the node's wording, so these need real nodes.

import { after, before, describe, it } from "node:test";
import { readDevnet, startDevnet } from "../../clients/support/devnet.js";
import { scratch } from "../../clients/support/process.js";
import { NARROW, Tab, launch } from "./browser.js";

describe("one of three malicious", { concurrency: true }, () => {
  let browser;
  before(async () => (browser = await launch()));
  after(() => browser?.close());

  async function watch(test, attack) {
    const dir = scratch();
    const devnet = await startDevnet(dir, "--nodes", "3", "--malicious", "1", "--attack", attack);
    test.after(() => devnet.stop());
    return Tab.open(browser, readDevnet(dir).nodes[0].rpc, NARROW);
  }

  it("names who is banned, and why", async (test) => {
    const tab = await watch(test, "garbage");
    await tab.sees("#findings li", "node-2 is banned");
    // A malformed packet belongs to no slot.
    await tab.sees("#peer-rows tr", /node-2Banned(In slot \d+, it|It) sent/);
    await tab.assertSound();
  });

  it("names who signed two blocks, in a slot that is picked by keyboard", async (test) => {
    const tab = await watch(test, "equivocate");
    const { page } = tab;
    await tab.sees("#findings li", /node-2 signed two blocks for one slot/);
    await tab.sees("#peer-rows tr", /node-2Signed two blocks/);

    await page.getByRole("button", { name: "Pause" }).press("Enter");
    await tab.sees("#slots-title", "paused");
    const labels = await page.getByRole("option").evaluateAll((columns) => columns.map((column) => column.ariaLabel));
    const index = labels.findIndex((label) => label.includes("two blocks signed"));
    for (const key of ["Tab", "Home", ...Array(index).fill("ArrowRight")]) await page.keyboard.press(key);
    const [slotAndProposer] = labels[index].split(":");
    await tab.sees("#chosen", `${slotAndProposer}: Skipped. The proposer signed two blocks.`);
    await tab.assertSound();
  });
});
