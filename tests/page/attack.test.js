// The page of an honest node, while five of seven validators attack.

import assert from "node:assert/strict";
import { after, before, describe, it } from "node:test";
import { readDevnet, startDevnet } from "../../clients/support/devnet.js";
import { scratch } from "../../clients/support/process.js";
import { Rpc, hex } from "../../clients/support/rpc.js";
import { NARROW, Tab, WIDE, launch } from "./browser.js";

const PAYEE = `0x${"b0".repeat(20)}`;
const ATTACKER = /node-[2-6]/;

describe("five of seven malicious", () => {
  const tabs = {};
  let browser, devnet, nodes, rpc, payer, payment;

  before(async () => {
    // The browser starts first, so that it can't make a node late.
    browser = await launch();
    const dir = scratch();
    devnet = await startDevnet(dir, "--nodes", "7", "--malicious", "5");
    const manifest = readDevnet(dir);
    nodes = manifest.nodes;
    payer = manifest.accounts[0].address;
    rpc = new Rpc(nodes[0].rpc);
    tabs.wide = await Tab.open(browser, rpc.url, WIDE);
    tabs.narrow = await Tab.open(browser, rpc.url, NARROW);
  });

  after(() => Promise.all([browser?.close(), devnet?.stop()]));

  it("follows a payment until it is final", async () => {
    payment = await rpc.call("eth_sendTransaction", { from: payer, to: PAYEE, value: hex(15n * 10n ** 17n) });
    await tabs.wide.search(payment);
    await tabs.wide.sees("#result", /In the pool|In flight/);
    await tabs.wide.sees("#result", "Executed and final");
    await tabs.wide.page.keyboard.press("Escape");
    await tabs.wide.page.locator("#result").waitFor({ state: "hidden" });
  });

  for (const size of ["wide", "narrow"]) {
    it(`${size}: shows the attack, and blames only attackers`, async () => {
      const tab = tabs[size];
      // The attacks are drawn at random, so either kind of proof will do. `cheats.test.js` has each alone.
      await tab.sees("#headline", /^Under attack by [1-5] of 7 validators, and still confirming blocks$/);
      await tab.sees("#findings li", /node-[2-6] ((each )?signed two blocks|(is|are) banned)/);
      await tab.sees("#findings li", /No votes came from node-[2-6]/);
      await tab.sees("#findings li", /node-1.* signed the same chain/);
      await tab.sees("#peer-rows tr", /node-1.*signed to slot \d+/);
      await tab.sees("#decided-rows tr", /Block \d+, late.*No vote from node-[2-6]/);
      for (const name of ["Late block", "Skipped", "In flight"]) {
        await tab.page.getByRole("option", { name }).first().waitFor();
      }
      const accused = await tab.page.locator("#peer-rows tr:has(.bad) th").allInnerTexts();
      assert(accused.length > 0 && accused.every((name) => ATTACKER.test(name)), String(accused));
      await tab.sees("#upload", /[1-9][\d.]*\s[KM]bps.*% of a budget of [\d.]+\s[MG]bps/s);
      await tab.assertSound();
    });

    it(`${size}: finds a block, a transaction and an address`, async () => {
      const tab = tabs[size];
      const { blockNumber, blockHash } = await rpc.receipt(payment);
      await tab.search(String(Number(blockNumber)));
      await tab.sees("#result", new RegExp(`Block ${Number(blockNumber)}\\s.*Hash${blockHash}`, "s"));
      await tab.assertSound();
      await tab.page.getByTitle(payment).click();
      await tab.sees("#result", new RegExp(`Executed and final.*From${payer}To${PAYEE}Value1\\.5 ether`, "i"));
      await tab.assertSound();
      await tab.screenshot(`search-${size}`);
      await tab.search(` ${PAYEE} `);
      await tab.sees("#result", "Balance1.5 ether");
      await tab.search(blockHash);
      await tab.sees("#result-title", new RegExp(`^Block ${Number(blockNumber)}$`));
      await tab.page.goBack();
      await tab.sees("#result-title", "Account");
    });

    it(`${size}: says why a search finds nothing`, async () => {
      const tab = tabs[size];
      const nonsense = `<b>${"x".repeat(200)}</b>`;
      for (const [query, answer] of [
        ["999999", "no block 999999 yet"],
        [`0x${"1".repeat(64)}`, "no block or transaction with that hash"],
        ["0x000001", "is not a whole hash"],
        ["0x1ef7…021f", "is not a whole hash"],
        ["slot 999999", "Slot 999999 has not started"],
        [nonsense, `“${nonsense}” is not a block number`],
      ]) {
        await tab.search(query);
        await tab.sees("#result", answer);
      }
      await tab.assertSound();
      await tab.page.getByRole("button", { name: "Close" }).click();
    });
  }

  it("goes on confirming blocks", async () => {
    const next = Number(await rpc.call("eth_blockNumber")) + 1;
    for (const [size, tab] of Object.entries(tabs)) {
      const latest = tab.page.locator("#figures a").first();
      await devnet.until(`block ${next} on the page`, async () => Number(await latest.innerText()) >= next);
      await tab.screenshot(`attack-${size}`);
    }
  });

  it("warns on an attacker's own page", async () => {
    const tab = await Tab.open(browser, nodes[6].rpc, NARROW);
    await tab.sees("#headline", "This node is one of the attackers");
    await tab.page.close();
  });

  it("shows a validator that has died", async () => {
    process.kill(nodes[1].pid, "SIGKILL");
    for (const tab of Object.values(tabs)) {
      await tab.sees("#peer-rows tr", /node-1.*Down or cut off/);
      await tab.assertSound();
    }
  });

  it("says so when the node stops answering", async () => {
    await devnet.stop();
    await tabs.narrow.sees("#summary", /The node is not answering.*out of date/s);
    await tabs.narrow.sees("#state", "No answer");
    await tabs.narrow.screenshot("silent-narrow");
    await tabs.narrow.search("1");
    await tabs.narrow.sees("#result", "The node did not answer.");
  });
});
