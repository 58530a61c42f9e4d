import assert from "node:assert/strict";
import { after, test } from "node:test";
import { startDev } from "../support/devnet.js";
import { foundry } from "../support/foundry.js";

const { rpc, key, stop } = await startDev();
after(stop);
const { cast, forge } = foundry(rpc);

/** Resolves to the count of the counter that the script returns. */
async function script(...flags) {
  const common = ["--rpc-url", rpc.url, "--broadcast", "--private-key", key];
  const output = await forge.run("script", "src/Scripts.sol:Scripts", ...common, ...flags);
  return cast.run("call", output.match(/counter: contract Counter (0x\w+)/)[1], "count()(uint256)");
}

test("--dev makes a block for each of forge's dependent transactions, and none in idle slots", async () => {
  assert.equal(await script("--sig", "deployAndCount()", "--slow"), "19");
  const { block, slot } = await rpc.call("bcube_status");
  assert(block >= 20 && block < slot, `${block} blocks in ${slot} slots`);
});

test("--dev has the CREATE2 deployer", async () => {
  assert.equal(await script("--sig", "deploySalted(bytes32)", `0x${"01".repeat(32)}`), "0");
});
