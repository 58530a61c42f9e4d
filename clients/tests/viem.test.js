import assert from "node:assert/strict";
import { after, test } from "node:test";
import { ContractFunctionRevertedError, createWalletClient, defineChain, http, publicActions, webSocket } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { localhost } from "viem/chains";
import { artifact } from "../support/contracts.js";
import { seat } from "../support/devnet.js";
import { POLL, until } from "../support/wait.js";

const { rpc, key, chainId } = seat("viem");
const { abi, bytecode } = artifact("Counter");
const account = privateKeyToAccount(key);
const chain = defineChain({ ...localhost, id: chainId });
const connect = (transport) =>
  createWalletClient({ account, chain, transport, pollingInterval: POLL }).extend(publicActions);

const asked = new Set();
const client = connect(
  http(rpc.url, {
    retryCount: 0,
    onFetchRequest: async (request) => void asked.add((await request.clone().json()).method),
  }),
);
const socket = connect(webSocket(rpc.ws, { retryCount: 0, reconnect: false }));
after(async () => (await socket.transport.getRpcClient()).close());

let counter;
let deployment;

async function add(amount) {
  const { request } = await client.simulateContract({ ...counter, functionName: "add", args: [amount] });
  const receipt = await client.waitForTransactionReceipt({ hash: await client.writeContract(request) });
  assert.equal(receipt.status, "success");
  return receipt;
}

test("viem deploys", async () => {
  deployment = await client.waitForTransactionReceipt({ hash: await client.deployContract({ abi, bytecode }) });
  assert.equal(deployment.status, "success");
  counter = { abi, address: deployment.contractAddress };
});

test("viem calls, now and at a past block", async () => {
  await add(5n);
  assert.equal(await client.readContract({ ...counter, functionName: "count" }), 5n);
  assert.equal(
    await client.readContract({ ...counter, functionName: "count", blockNumber: deployment.blockNumber }),
    0n,
  );
});

test("viem reads a revert's reason and a custom error", async () => {
  const revert = (error) => error.walk((cause) => cause instanceof ContractFunctionRevertedError);
  const simulated = await client.simulateContract({ ...counter, functionName: "add", args: [0n] }).catch(revert);
  assert.equal(simulated.reason, "nothing to add");
  const sent = await client.writeContract({ ...counter, functionName: "add", args: [101n] }).catch(revert);
  assert.deepEqual([sent.data.errorName, sent.data.args], ["TooMuch", [100n]]);
});

test("viem follows events, blocks and pending transactions with filters and with subscriptions", async (t) => {
  const errors = [];
  const onError = (error) => errors.push(error);
  const watchers = [client, socket].map((watcher) => {
    const seen = { logs: [], blocks: [], pending: [] };
    const stops = [
      watcher.watchContractEvent({
        ...counter,
        args: { by: account.address },
        eventName: "Added",
        onError,
        onLogs: (logs) => seen.logs.push(...logs),
      }),
      watcher.watchBlockNumber({ emitMissed: true, onError, onBlockNumber: (number) => seen.blocks.push(number) }),
      watcher.watchPendingTransactions({ onError, onTransactions: (hashes) => seen.pending.push(...hashes) }),
    ];
    t.after(() => stops.forEach((stop) => stop()));
    return seen;
  });
  // viem does not say when a watch has begun. By the second block that each has seen, its requests are long answered.
  await until(
    "the watches to begin",
    () => asked.has("eth_getFilterChanges") && watchers.every(({ blocks }) => blocks.length > 1),
  );

  const { transactionHash, blockNumber } = await add(2n);
  for (const { logs, blocks, pending } of watchers) {
    await until("the event", () => logs.length > 0);
    assert.deepEqual(
      logs.map((log) => [log.transactionHash, log.args]),
      [[transactionHash, { by: account.address, count: 7n }]],
    );
    await until("its block", () => blocks.includes(blockNumber));
    await until("its pending hash", () => pending.includes(transactionHash));
  }
  assert.deepEqual(errors, []);
  assert(!asked.has("eth_getLogs"), "viem fell back from its filter to eth_getLogs");
});

test("viem finds past events", async () => {
  const events = await socket.getContractEvents({ ...counter, fromBlock: "earliest" });
  assert.deepEqual(
    events.map(({ args }) => args.count),
    [5n, 7n],
  );
});

test("viem sends from the node's own account", async () => {
  const hash = await client.writeContract({ ...counter, account: account.address, functionName: "add", args: [1n] });
  assert(asked.has("eth_sendTransaction"));
  assert.equal((await client.waitForTransactionReceipt({ hash })).status, "success");
});
