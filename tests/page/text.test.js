// A one-node network whose validator is named with HTML, and states that are too slow to bring about for real.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { after, before, describe, it } from "node:test";
import { Program, run, scratch } from "../../clients/support/process.js";
import { Rpc } from "../../clients/support/rpc.js";
import { NARROW, Tab, WIDE, launch } from "./browser.js";

const HTML = "<img src=x onerror=alert(1)>";
const PEER = {
  name: "other",
  peer_id: "1",
  address: null,
  validator: 1,
  connected: true,
  last_heard_ms: 0,
  clock_offset_ms: null,
  round_trip_ms: null,
  missed_votes: 0,
  equivocations: 0,
  version: null,
  agrees_before_slot: null,
  problem: null,
};

/** Two loopback addresses whose ports were free just now. */
async function freeAddresses() {
  const servers = [0, 1].map(() => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const addresses = servers.map((server) => `127.0.0.1:${server.address().port}`);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return addresses;
}

async function startNode(name) {
  const bcube = (...args) => run(process.env.BCUBE_BIN, args);
  const dir = scratch();
  const [home, entry, genesis] = ["home", "entry.json", "genesis.json"].map((file) => join(dir, file));
  const [listen, rpcAddress] = await freeAddresses();
  const addresses = ["--listen", listen, "--address", listen, "--rpc", rpcAddress];
  writeFileSync(entry, (await bcube("init", "--home", home, "--chain-id", "77", "--name", name, ...addresses)).stdout);
  const plan = ["--bandwidth", "20Mbps", "--delay", "50ms", "--round", "500ms", "--start-in", "5s"];
  await bcube("genesis", "new", entry, "--chain-id", "77", ...plan, "--out", genesis);
  await bcube("init", "--home", home, "--genesis", genesis);
  return [new Program(process.env.BCUBE_BIN, ["node", "--home", home]), new Rpc(`http://${rpcAddress}`)];
}

async function assertOnlyText(tab) {
  assert.equal(await tab.page.locator("img").count(), 1, "the logo is the only image");
  await tab.assertSound();
}

describe("a validator named with HTML", () => {
  let browser, node, rpc;

  before(async () => {
    browser = await launch();
    [node, rpc] = await startNode(HTML);
    await node.until("answer", () => rpc.call("bcube_status").catch(() => null));
  });

  after(() => Promise.all([browser?.close(), node?.stop()]));

  /** Opens the page, whose calls get `script.reply` in place of an answer from the node, or hang if it is null. */
  async function openWith(reply) {
    const script = { reply };
    const answer = (route) => {
      if (route.request().method() !== "POST") return route.fallback();
      return script.reply ? route.fulfill({ json: script.reply }) : undefined;
    };
    const tab = await Tab.open(browser, rpc.url, NARROW, (page) => page.route(`${rpc.url}/`, answer));
    return [tab, script];
  }

  for (const [size, screen] of Object.entries({ wide: WIDE, narrow: NARROW })) {
    it(`${size}: stays text, on a page that reports a healthy chain`, async () => {
      const tab = await Tab.open(browser, rpc.url, screen);
      assert.match(tab.response.headers()["content-security-policy"], /default-src 'self'/);
      await tab.sees("#headline", /^Confirming blocks$/);
      await tab.sees("#decided-rows tr", /Block \d+, early/);
      await tab.search("1");
      await tab.page.getByRole("listbox").press("End");
      for (const place of ["h1", "#peer-rows", "#decided-rows", "#chosen", "#result"]) await tab.sees(place, HTML);
      await assertOnlyText(tab);
      await tab.screenshot(`healthy-${size}`);
      await tab.page.close();
    });
  }

  it("leaves the focus where the user has moved it while a search was under way", async () => {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    const holdBlocks = async (route) => {
      if (route.request().postData()?.includes("eth_getBlockByNumber")) await released;
      await route.fallback();
    };
    const tab = await Tab.open(browser, rpc.url, NARROW, (page) => page.route(`${rpc.url}/`, holdBlocks));
    await tab.sees("#decided-rows tr", /Block \d+, early/);
    await tab.search("1");
    await tab.page.getByRole("listbox").focus();
    release();
    await tab.sees("#result", HTML);
    assert.equal(await tab.page.locator(":focus").getAttribute("id"), "columns");
    await tab.page.close();
  });

  it("shows alarms, reasons and versions as text, and claims no safety beside an alarm", async () => {
    const result = await rpc.call("bcube_getOverview");
    const text = `${HTML}${"x".repeat(100)}`;
    const texts = { name: `name ${text}`, version: `version ${text}`, problem: `Problem ${text}` };
    result.peers = [{ ...PEER, ...texts }];
    const [tab, script] = await openWith({ result });
    for (const part of Object.values(texts)) await tab.sees("#peer-rows", part);
    await tab.sees("#findings", "no sign of a fork");

    result.status.alarms = [text];
    await tab.sees("[role=alert]", `Alarm: ${text}`);
    assert.doesNotMatch(await tab.page.locator("#summary").innerText(), /no sign of a fork|confirming/i);

    for (const [state, headline] of Object.entries({ syncing: "catching up", frozen: "Frozen at block" })) {
      script.reply = { result: { ...result, status: { ...result.status, state, reason: `${state} ${text}` } } };
      await tab.sees("#headline", headline);
      await tab.sees("#findings", `${state} ${text}`);
      await assertOnlyText(tab);
    }
    await tab.screenshot("frozen-narrow");
    await tab.page.close();
  });

  it("offers a frozen node the safe way first, and no command that a name holds", async () => {
    const result = await rpc.call("bcube_getOverview");
    Object.assign(result.status, { state: "frozen", reason: "the answers conflict, according to `bcube evil`" });
    result.remedies = [
      { advice: "take the word of other", command: "bcube recover --trust-peer other", trusts_a_peer: true },
      { advice: "get a hash", command: "bcube recover --block-hash HASH --rpc URL", trusts_a_peer: false },
    ];
    const [tab] = await openWith({ result });
    await tab.sees("#findings", /^The safe way.*--block-hash.*is lying, this node ends on a false chain.*--trust-peer/);
    const commands = result.remedies.map(({ command }) => command).reverse();
    assert.deepEqual(await tab.page.locator("#findings code").allInnerTexts(), commands);
    await tab.assertSound();
    await tab.screenshot("remedies-narrow");
    await tab.page.close();
  });

  it("counts an attacker whose ban has ended for as long as the attack lasts", async () => {
    const result = await rpc.call("bcube_getOverview");
    const peer = (name, isBanned) => ({
      ...PEER,
      name,
      connected: !isBanned,
      problem: isBanned ? "it is banned: x" : null,
    });
    Object.assign(result, { validators: 3, peers: [peer("a", true), peer("b", true)] });
    const [tab] = await openWith({ result });
    await tab.sees("#headline", "Under attack by 2 of 3");
    result.peers[0] = peer("a", false);
    await tab.sees("#summary", /Under attack by 2 of 3.*a was caught cheating earlier/s);
    result.peers[1] = peer("b", false);
    await tab.sees("#headline", /^Confirming blocks$/);
    await tab.page.close();
  });

  it("calls no block late under classic rules", async () => {
    const result = await rpc.call("bcube_getOverview");
    Object.assign(result, { can_confirm_early: false, peers: [PEER] });
    for (const slot of result.slots) Object.assign(slot, { path: slot.path && "full", missing_votes: [PEER.name] });
    const [tab] = await openWith({ result });
    await tab.sees("#decided-rows", "as every slot does");
    await tab.sees("#headline", /^Confirming blocks$/);
    assert.doesNotMatch(await tab.page.locator("main").innerText(), /\blate\b/i);
    await tab.page.close();
  });

  it("does not call missing votes an attack", async () => {
    const result = await rpc.call("bcube_getOverview");
    result.peers = [PEER];
    for (const slot of result.slots) Object.assign(slot, { path: slot.path && "full", missing_votes: [PEER.name] });
    const [tab] = await openWith({ result });
    await tab.sees("#peer-rows tr", "otherMissing votes");
    await tab.sees("#headline", "Confirming blocks, without some validators");
    await tab.page.close();
  });

  it("tells a refusal from a node that hangs, and recovers from both", async () => {
    const answer = await rpc.reply("bcube_getOverview");
    const [tab, script] = await openWith({ error: { code: -32601, message: "not allowed" } });
    await tab.sees("#summary", /refuses.*bcube_getOverview failed: not allowed/s);
    script.reply = null;
    await tab.sees("#headline", "The node is not answering");
    script.reply = answer;
    await tab.sees("#state", "Live");
    await tab.page.close();
  });
});
