import assert from "node:assert/strict";
import { after, test } from "node:test";
import { ContractFactory, JsonRpcProvider, Wallet, WebSocketProvider } from "ethers";
import { artifact } from "../support/contracts.js";
import { seat } from "../support/devnet.js";
import { POLL, until } from "../support/wait.js";

const { rpc, key } = seat("ethers");
const { abi, bytecode } = artifact("Counter");
const provider = new JsonRpcProvider(rpc.url, undefined, { pollingInterval: POLL });
const wallet = new Wallet(key, provider);
after(() => provider.destroy());

let counter;

/** Resolves once `count` requests to `source` for a filter or a subscription have been answered. */
async function installed(source, count, listen) {
  const asked = new Set();
  let answered = 0;
  await source.on("debug", ({ action, payload, result }) => {
    if (action === "sendRpcPayload") {
      for (const { id, method } of [payload].flat()) if (/^eth_(subscribe|new.*Filter)$/.test(method)) asked.add(id);
    }
    if (action === "receiveRpcResult") answered += result.filter(({ id }) => asked.has(id)).length;
  });
  await listen();
  await until("the listeners to be installed", () => answered >= count);
}

test("ethers deploys", async () => {
  counter = await new ContractFactory(abi, bytecode, wallet).deploy();
  await counter.waitForDeployment();
  assert(await counter.getDeployedCode());
});

test("ethers calls", async () => {
  const receipt = await (await counter.add(5)).wait();
  assert.equal(await counter.count(), 5n);
  assert.equal(await counter.count({ blockTag: receipt.blockNumber - 1 }), 0n);
  const block = await provider.getBlock(receipt.blockHash, true);
  assert.equal(block.getPrefetchedTransaction(receipt.index).from, wallet.address);
});

test("ethers reads a revert's reason and a custom error", async () => {
  await assert.rejects(counter.add(0), { code: "CALL_EXCEPTION", reason: "nothing to add" });
  const { revert } = await counter.add.staticCall(101).catch((error) => error);
  assert.deepEqual([revert.name, ...revert.args], ["TooMuch", 100n]);
});

test("ethers follows events, blocks and pending transactions with filters and with subscriptions", async (t) => {
  const socket = new WebSocketProvider(rpc.ws);
  t.after(async () => {
    await counter.removeAllListeners();
    await provider.removeAllListeners();
    await socket.destroy();
  });
  const watchers = [];
  // Over HTTP, ethers follows blocks without a filter.
  for (const [source, requests] of [
    [provider, 2],
    [socket, 3],
  ]) {
    const seen = { events: [], blocks: [], pending: [] };
    await installed(source, requests, async () => {
      await counter
        .connect(source)
        .on("Added", (by, count, { log }) => seen.events.push([by, count, log.transactionHash]));
      await source.on("block", (number) => seen.blocks.push(number));
      await source.on("pending", (hash) => seen.pending.push(hash));
    });
    watchers.push(seen);
  }

  const { hash, blockNumber } = await (await counter.add(2)).wait();
  for (const { events, blocks, pending } of watchers) {
    await until("the event", () => events.length > 0);
    assert.deepEqual(events, [[wallet.address, 7n, hash]]);
    await until("its block", () => blocks.includes(blockNumber));
    await until("its pending hash", () => pending.includes(hash));
  }
});

test("ethers finds past events", async () => {
  const events = await counter.queryFilter(counter.filters.Added(wallet.address));
  assert.deepEqual(
    events.map(({ args }) => args.count),
    [5n, 7n],
  );
});

test("ethers sends from the node's own account, and sees a transaction fail", async () => {
  const sent = await counter.connect(await provider.getSigner(wallet.address)).add(0, { gasLimit: 100_000 });
  const error = await sent.wait().catch((failure) => failure);
  assert.deepEqual([error.code, error.receipt.status], ["CALL_EXCEPTION", 0]);
});

test("ethers recognises a spent nonce and a lack of funds", async () => {
  const payment = { to: wallet.address, gasLimit: 21_000 };
  await assert.rejects(wallet.sendTransaction({ ...payment, nonce: 0 }), { code: "NONCE_EXPIRED" });
  await assert.rejects(Wallet.createRandom(provider).sendTransaction(payment), { code: "INSUFFICIENT_FUNDS" });
});

test("ethers gets the wallet's own signatures from the node's account", async () => {
  const signer = await provider.getSigner(wallet.address);
  const domain = { name: "Mail", version: "1", chainId: 1337, verifyingContract: counter.target };
  const person = [{ name: "wallets", type: "address[]" }];
  const types = {
    Person: person,
    Mail: [
      { name: "to", type: "Person[]" },
      { name: "text", type: "string" },
      { name: "fee", type: "uint256" },
    ],
  };
  const mail = { to: [{ wallets: [wallet.address] }], text: "héllo", fee: 2n ** 200n };
  assert.equal(await signer.signTypedData(domain, types, mail), await wallet.signTypedData(domain, types, mail));
  assert.equal(await signer.signMessage("héllo"), await wallet.signMessage("héllo"));
  assert.equal(await signer._legacySignMessage("héllo"), await wallet.signMessage("héllo"));
});
