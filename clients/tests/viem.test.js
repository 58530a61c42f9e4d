import assert from "node:assert/strict";
import { after, test } from "node:test";
import { ContractFunctionRevertedError, createWalletClient, defineChain, http, publicActions, webSocket } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";
import { localhost } from "viem/chains";
import { artifact } from "../support/contracts.js";
import { seat } from "../support/devnet.js";
import { DEADLINE, POLL, until } from "../support/wait.js";

const { rpc, key, chainId } = seat("viem");
const { abi, bytecode } = artifact("Counter");
const account = privateKeyToAccount(key);
const chain = defineChain({ ...localhost, id: chainId });
const connect = (transport) =>
  createWalletClient({ account, chain, transport, pollingInterval: POLL }).extend(publicActions);

const requests = [];
const asked = (name) => requests.filter(({ method }) => method === name);
const client = connect(
  http(rpc.url, {
    retryCount: 0,
    onFetchRequest: async (request) => void requests.push(await request.clone().json()),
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
      watcher.watchPendingTransactions({ onError, onTransactions: (hashes) => seen.pending.push(...hashes) }),
      watcher.watchBlockNumber({ emitMissed: true, onError, onBlockNumber: (number) => seen.blocks.push(number) }),
    ];
    t.after(() => stops.forEach((stop) => stop()));
    return seen;
  });
  // viem does not say when a watch has begun. A filter has once it is polled, and the subscriptions once the last
  // of them reports.
  await until("both filters", () => new Set(asked("eth_getFilterChanges").map(({ params }) => params[0])).size === 2);
  await until("a block", () => watchers.every(({ blocks }) => blocks.length > 0));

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
  assert.deepEqual(asked("eth_getLogs"), [], "viem fell back from its filter to eth_getLogs");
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
  assert.equal(asked("eth_sendTransaction").length, 1);
  assert.equal((await client.waitForTransactionReceipt({ hash })).status, "success");
});

test("viem simulates calls on top of each other, with their transfers", async () => {
  const before = await client.readContract({ ...counter, functionName: "count" });
  const call = (functionName, ...args) => ({ abi, to: counter.address, functionName, args });
  const { results, assetChanges } = await client.simulateCalls({
    account: account.address,
    calls: [call("add", 4n), call("add", 101n), call("count"), { to: `0x${"b0".repeat(20)}`, value: 9n }],
    traceAssetChanges: true,
    traceTransfers: true,
  });
  assert.deepEqual(
    results.map(({ status }) => status),
    ["success", "failure", "success", "success"],
  );
  assert.match(results[1].error.message, /TooMuch/);
  assert.deepEqual([results[2].result, assetChanges[0].value.diff], [before + 4n, -9n]);
  assert.equal(await client.readContract({ ...counter, functionName: "count" }), before);
});

test("viem sends and gets the receipt in one request", async () => {
  const patient = connect(http(rpc.url, { retryCount: 0, timeout: DEADLINE }));
  const receipt = await patient.sendTransactionSync({ to: account.address, value: 1n });
  assert.deepEqual(receipt, await client.getTransactionReceipt({ hash: receipt.transactionHash }));
});

test("viem delegates an account to a contract, and calls it in the same transaction", async () => {
  const owner = privateKeyToAccount(generatePrivateKey());
  const authorization = await client.signAuthorization({ account: owner, contractAddress: counter.address });
  const delegated = { abi, address: owner.address };
  const hash = await client.writeContract({
    ...delegated,
    authorizationList: [authorization],
    functionName: "add",
    args: [3n],
  });
  assert.equal((await client.waitForTransactionReceipt({ hash })).type, "eip7702");
  assert.equal(await client.readContract({ ...delegated, functionName: "count" }), 3n);
});
