import assert from "node:assert/strict";
import { test } from "node:test";
import { artifact } from "../support/contracts.js";
import { seat } from "../support/devnet.js";
import { foundry } from "../support/foundry.js";

const { rpc, key, address } = seat("cast");
const { cast } = foundry(rpc);
const ADDED = "Added(address indexed, uint256)";

const send = async (...args) => JSON.parse(await cast.run("send", "--json", "--private-key", key, ...args));

let counter;
let added;

test("cast deploys", async () => {
  const receipt = await send("--create", artifact("Counter").bytecode);
  assert.equal(receipt.status, "0x1");
  counter = receipt.contractAddress;
});

test("cast calls", async () => {
  added = await send(counter, "add(uint256)", "5");
  assert.equal(await cast.run("call", counter, "count()(uint256)"), "5");
  assert.equal(await cast.run("call", counter, "count()(uint256)", "--block", String(added.blockNumber - 1)), "0");
  assert.equal(Number(await cast.run("storage", counter, "0")), 5);
});

test("cast shows a receipt, a transaction and a block", async () => {
  assert.match(await cast.run("receipt", added.transactionHash), /^status +1 \(success\)$/m);
  assert.equal(await cast.run("keccak", await cast.run("tx", added.transactionHash, "--raw")), added.transactionHash);
  assert.equal(await cast.run("keccak", await cast.run("block", added.blockHash, "--raw")), added.blockHash);
});

test("cast runs a transaction again, with the same gas", async () => {
  const trace = await cast.run("run", added.transactionHash);
  assert.match(trace, /Transaction successfully executed/);
  assert.match(trace, new RegExp(`^Gas used: ${Number(added.gasUsed)}$`, "m"));
});

test("cast reads a revert's reason from a call, a receipt and a replay", async () => {
  assert.match(await cast.fail("call", counter, "add(uint256)", "0"), /execution reverted: nothing to add/);
  const hash = await cast.run(
    "send",
    "--async",
    "--private-key",
    key,
    "--gas-limit",
    "100000",
    counter,
    "add(uint256)",
    "0",
  );
  await rpc.receipt(hash);
  const receipt = await cast.run("receipt", hash);
  assert.match(receipt, /^status +0 \(failed\)$/m);
  assert.match(receipt, /^revertReason +.*nothing to add/m);
  assert.match(await cast.run("run", hash), /\[Revert\] nothing to add/);
});

test("cast follows events", async (t) => {
  const watcher = cast.watch("logs", "--subscribe", "--rpc-url", rpc.ws, "--address", counter, ADDED);
  t.after(() => watcher.stop());
  await watcher.until("subscription", () => (watcher.stdout + watcher.stderr).includes("retrieved response"));
  const next = JSON.parse(
    await cast.run("send", "--json", "--unlocked", "--from", address, counter, "add(uint256)", "2"),
  );
  await watcher.until("event", () => watcher.stdout.includes(next.transactionHash));

  const logs = JSON.parse(await cast.run("logs", "--json", "--from-block", "0", "--address", counter, ADDED, address));
  assert.deepEqual(
    logs.map(({ data }) => Number(data)),
    [5, 7],
  );
});
