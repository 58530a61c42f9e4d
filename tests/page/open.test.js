// An open network in which one validator is banned, and then others die.

import { after, before, describe, it } from "node:test";
import { readDevnet, startDevnet } from "../../clients/support/devnet.js";
import { scratch } from "../../clients/support/process.js";
import { NARROW, Tab, WIDE, launch } from "./browser.js";

describe("five open validators", () => {
  const tabs = {};
  let browser, devnet, nodes;

  before(async () => {
    browser = await launch();
    const dir = scratch();
    const flags = "--validators open --nodes 5 --error-bits 4 --malicious 1 --attack garbage";
    devnet = await startDevnet(dir, ...flags.split(" "));
    ({ nodes } = readDevnet(dir));
    tabs.wide = await Tab.open(browser, nodes[0].rpc, WIDE);
    tabs.narrow = await Tab.open(browser, nodes[0].rpc, NARROW);
  });

  after(() => Promise.all([browser?.close(), devnet?.stop()]));

  it("keep their names, stakes and owners when they are banned or dead", async () => {
    await tabs.wide.sees("#peer-rows tr", /node-4Banned/);
    process.kill(nodes[3].pid, "SIGKILL");
    for (const [size, tab] of Object.entries(tabs)) {
      for (const [node, standing] of [
        [0, "This node"],
        [3, "Down or cut off"],
        [4, "Banned"],
      ]) {
        const owner = nodes[node].owner.slice(0, 8);
        await tab.sees("#peer-rows tr", new RegExp(`^node-${node}${standing}.*1,000 ether, 20%${owner}`, "i"));
      }
      await tab.sees("#findings li", "node-3 is down");
      await tab.sees("#summary:not(.good)", "node-4 is banned");
      await tab.search("node-3");
      await tab.sees("#result", "Stake1,000 ether, 20% of epoch");
      await tab.assertSound();
      await tab.screenshot(`open-${size}`);
    }
  });

  it("say that the chain has stopped once only one is left", async () => {
    for (const node of [1, 2]) process.kill(nodes[node].pid, "SIGKILL");
    await tabs.wide.sees("#headline", /^The chain has stopped at block \d+$/);
    await tabs.wide.sees("#connection", "nothing confirms here now");
    await tabs.wide.sees("#findings li", "node-1, node-2 and node-3 are down");
    await tabs.wide.screenshot("stopped-wide");
  });
});
