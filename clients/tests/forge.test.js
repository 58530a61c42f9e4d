import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { seat } from "../support/devnet.js";
import { foundry } from "../support/foundry.js";

const { rpc, key, address, chainId } = seat("forge");
const { root, cast, forge } = foundry(rpc);
const SCRIPT = ["script", "src/Scripts.sol:Scripts", "--rpc-url", rpc.url];

const count = (counter) => cast.run("call", counter, "count()(uint256)");
const broadcast = (name) =>
  JSON.parse(readFileSync(join(root, "broadcast", "Scripts.sol", String(chainId), `${name}-latest.json`)));

let created;
let scripted;

test("forge create deploys, with a key and from the node's own account", async () => {
  for (const signer of [
    ["--private-key", key],
    ["--unlocked", "--from", address],
  ]) {
    created = JSON.parse(
      await forge.run("create", "src/Counter.sol:Counter", "--broadcast", "--json", ...signer),
    ).deployedTo;
    assert.equal(await count(created), "0");
  }
});

test("forge create reads a constructor's reason", async () => {
  assert.match(await forge.fail("create", "src/Scripts.sol:Refuses", "--broadcast", "--private-key", key), /not today/);
});

test("forge script deploys and calls in one broadcast", async () => {
  await forge.run(...SCRIPT, "--sig", "deploy()", "--broadcast", "--private-key", key);
  const { receipts, returns } = broadcast("deploy");
  assert.deepEqual(
    receipts.map(({ status }) => status),
    ["0x1", "0x1", "0x1"],
  );
  scripted = returns.counter.value;
  assert.equal(await count(scripted), "7");
});

test("forge script calls from the node's own account", async () => {
  await forge.run(
    ...SCRIPT,
    "--sig",
    "add(address,uint256)",
    created,
    "9",
    "--broadcast",
    "--unlocked",
    "--sender",
    address,
  );
  assert.deepEqual(
    broadcast("add").receipts.map(({ logs }) => Number(logs[0].data)),
    [9],
  );
  assert.equal(await count(created), "9");
});

test("forge script reads a revert's reason", async () => {
  assert.match(
    await forge.fail(...SCRIPT, "--sig", "add(address,uint256)", created, "0", "--private-key", key),
    /nothing to add/,
  );
});

test("forge script finds events", async () => {
  assert.match(await forge.run(...SCRIPT, "--sig", "history(address)", scripted), /counts: uint256\[\] \[3, 7\]/);
});
