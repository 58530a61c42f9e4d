import assert from "node:assert/strict";
import { test } from "node:test";
import { artifact } from "../support/contracts.js";
import { seat } from "../support/devnet.js";
import { foundry } from "../support/foundry.js";

// The CREATE2 deployer (github.com/Arachnid/deterministic-deployment-proxy). Its transaction has a made-up signature and
// no chain id, so it has the same sender, and makes the same address, on every chain.
const SENDER = "0x3fab184622dc19b6109349b94811493bf2a45362";
const DEPLOYER = "0x4e59b44847b379578588920ca78fbf26c0b4956c";
const TRANSACTION =
  "0xf8a58085174876e800830186a08080b853604580600e600039806000f350fe7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffe03601600081602082378035828234f58015156039578182fd5b8082525050506014600cf31ba02222222222222222222222222222222222222222222222222222222222222222a02222222222222222222222222222222222222222222222222222222222222222";

const { rpc, key } = seat("keyless");
const { cast, forge } = foundry(rpc);
const salt = (byte) => `0x${byte.repeat(32)}`;
const count = (counter) => cast.run("call", counter, "count()(uint256)");

test("a keyless transaction makes the CREATE2 deployer", async () => {
  assert.equal(await cast.run("code", DEPLOYER), "0x");
  await cast.run("send", SENDER, "--value", "0.01ether", "--private-key", key);
  const receipt = JSON.parse(await cast.run("publish", TRANSACTION));
  assert.deepEqual([receipt.status, receipt.from, receipt.contractAddress], ["0x1", SENDER, DEPLOYER]);
  assert.equal(await cast.run("tx", receipt.transactionHash, "--raw"), TRANSACTION);
});

test("the deployer puts a contract at its CREATE2 address", async () => {
  const { bytecode } = artifact("Counter");
  await cast.run("send", DEPLOYER, salt("01") + bytecode.slice(2), "--private-key", key);
  assert.equal(
    await count(await cast.run("create2", "--deployer", DEPLOYER, "--salt", salt("01"), "--init-code", bytecode)),
    "0",
  );
});

test("forge script deploys through it", async () => {
  const script = ["src/Scripts.sol:Scripts", "--sig", "deploySalted(bytes32)", salt("02")];
  const output = await forge.run("script", ...script, "--rpc-url", rpc.url, "--broadcast", "--private-key", key);
  assert.equal(await count(output.match(/counter: contract Counter (0x\w+)/)[1]), "0");
});
