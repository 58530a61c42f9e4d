// The page as a contract's developer uses it, on `devnet --dev`.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, it } from "node:test";
import { readDevnet, startDevnet } from "../../clients/support/devnet.js";
import { scratch } from "../../clients/support/process.js";
import { Rpc, hex } from "../../clients/support/rpc.js";
import { NARROW, Tab, WIDE, launch } from "./browser.js";

const [PAYEE, FORWARDER, REVERTER, SPINNER] = ["b0", "c1", "c2", "c3"].map((byte) => `0x${byte.repeat(20)}`);
const TRANSFER = "ddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef";
const REASON = "<b>sold out</b>";
const word = (value) => value.toString(16).padStart(64, "0");

const CONTRACTS = {
  // It pays its value on, logs a token's Transfer of 7 units, and then an event of its own.
  [FORWARDER]: `5f5f5f5f3473${PAYEE.slice(2)}5af150 60075f52 73${PAYEE.slice(2)}337f${TRANSFER}60205fa3 602a60205fa1`,
  [REVERTER]: "365f5f37365ffd",
  [SPINNER]: "5b5f56",
};

describe("the explorer", () => {
  const tabs = {};
  let browser, devnet, rpc, accounts, forwarded, reverted, starved, payments;

  before(async () => {
    browser = await launch();
    const [dir, alloc] = [scratch(), join(scratch(), "alloc.json")];
    const entries = Object.entries(CONTRACTS).map(([address, code]) => [address, { code: code.replaceAll(" ", "") }]);
    writeFileSync(alloc, JSON.stringify(Object.fromEntries(entries)));
    devnet = await startDevnet(dir, "--dev", "--alloc", alloc);
    accounts = readDevnet(dir).accounts.map(({ address }) => address);
    rpc = new Rpc(readDevnet(dir).nodes[0].rpc);

    const send = (fields) => rpc.call("eth_sendTransaction", { from: accounts[0], ...fields });
    const error = `0x08c379a0${word(32)}${word(REASON.length)}${Buffer.from(REASON).toString("hex").padEnd(64, "0")}`;
    forwarded = await send({ to: FORWARDER, value: hex(25n * 10n ** 16n), input: `0xa9059cbb${word(5)}` });
    reverted = await send({ to: REVERTER, input: error, gas: hex(50_000) });
    starved = await send({ to: SPINNER, gas: hex(50_000) });
    // They wait behind the first, so one block has them all.
    payments = [];
    for (let nonce = 29; nonce >= 0; nonce--) {
      payments.unshift(await send({ from: accounts[1], to: PAYEE, value: "0x1", nonce: hex(nonce) }));
    }
    await rpc.receipts([starved, payments.at(-1)]);
    tabs.wide = await Tab.open(browser, rpc.url, { ...WIDE, permissions: ["clipboard-read", "clipboard-write"] });
    tabs.narrow = await Tab.open(browser, rpc.url, NARROW);
  });

  after(() => Promise.all([browser?.close(), devnet?.stop()]));

  for (const size of ["wide", "narrow"]) {
    it(`${size}: says on the first screen how to connect, and that an idle chain is well`, async () => {
      const tab = tabs[size];
      await tab.sees("#headline", "Idle, and ready for transactions");
      await tab.sees("#connection", new RegExp(`${rpc.url}Copy.*Chain id1337.*A payment takesabout [\\d.]+ m?s`));
      const { y, height } = await tab.page.locator("#connection").boundingBox();
      assert(y + height <= tab.page.viewportSize().height, `it ends at ${y + height}`);
      const { extraData } = await rpc.call("eth_getBlockByNumber", "latest", false);
      await tab.sees("#figures", `made in slot ${Number(extraData)}`);
      await tab.sees("#about", "hash of its genesis file");
      await tab.assertSound();
      await tab.screenshot(`dev-${size}`);
    });

    it(`${size}: shows a transaction's input, events and inner transfers`, async () => {
      const tab = tabs[size];
      await tab.search(forwarded);
      await tab.sees("#result", `Inputfunction 0xa9059cbb${word(5)}`);
      await tab.sees(
        "#result li",
        new RegExp(`Transfer of 7 units of ${FORWARDER} from ${accounts[0]} to ${PAYEE}`, "i"),
      );
      await tab.sees("#result li", `topic 0 0x${word(42)}data 0x${word(7)}`);
      await tab.sees("#result li", `0.25 ether from ${FORWARDER} to ${PAYEE}`);
      await tab.assertSound();
      await tab.screenshot(`transaction-${size}`);
    });

    it(`${size}: says why a transaction failed, and lists it with its contract`, async () => {
      const tab = tabs[size];
      await tab.search(starved);
      await tab.sees("#result", "Failed Out of gas.");
      await tab.search(REVERTER);
      await tab.page.getByTitle(reverted).click();
      await tab.sees("#result", `Failed Execution reverted: ${REASON}`);
      await tab.assertSound();
    });

    it(`${size}: pages through an account's and a block's transactions`, async () => {
      const tab = tabs[size];
      const shown = () => tab.page.locator("#result td:first-child a").evaluateAll((all) => all.map((a) => a.title));
      for (const [query, next, back, expected] of [
        [accounts[1], "Older", "Newest", payments.toReversed()],
        ["latest", "Later", "First", payments],
      ]) {
        await tab.search(query);
        await tab.sees("#result nav", next);
        const first = await shown();
        await tab.assertSound();
        await tab.screenshot(`${next.toLowerCase()}-${size}`);
        await tab.page.getByRole("link", { name: next }).click();
        await tab.sees("#result nav", back);
        const all = [...first, ...(await shown())].filter((hash) => payments.includes(hash));
        assert.deepEqual(all, expected);
      }
    });
  }

  it("finds a slot and a validator", async () => {
    const { blockNumber } = await rpc.receipt(forwarded);
    const { extraData } = await rpc.call("eth_getBlockByNumber", blockNumber, false);
    await tabs.wide.search(`Slot ${Number(extraData)}`);
    await tabs.wide.sees("#result", `ResultBlock ${Number(blockNumber)}Proposernode-0`);
    await tabs.wide.search("NODE-0");
    await tabs.wide.sees("#result", `Namenode-0Id0Owner${await rpc.call("eth_coinbase")}`);
  });

  it("copies the address", async () => {
    await tabs.wide.page.getByRole("button", { name: "Copy" }).click();
    assert.equal(await tabs.wide.page.evaluate(() => navigator.clipboard.readText()), rpc.url);
  });

  it("keeps the target of a link that has the focus", async () => {
    const { page } = tabs.wide;
    const head = Number(await rpc.call("eth_blockNumber"));
    await page.locator("#figures a").first().focus();
    await rpc.receipt(await rpc.call("eth_sendTransaction", { from: accounts[0], to: PAYEE }));
    await tabs.wide.sees("#figures", "34 executed since start");
    await page.keyboard.press("Enter");
    await tabs.wide.sees("#result-title", new RegExp(`^Block ${head}$`));
    await tabs.wide.sees("#figures a", new RegExp(`^${head + 1}$`));
  });
});
