// Replies validate against the schemas of ethereum/execution-apis.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { before, describe, test } from "node:test";
import Ajv from "ajv/dist/2019.js";
import { parse } from "yaml";
import { seat } from "../support/devnet.js";
import { cellSlot, workload } from "../support/workload.js";

const UNKNOWN = `0x${"ab".repeat(32)}`;
const METHOD_NOT_FOUND = -32601;

function load(folder) {
  const dir = join(process.env.BCUBE_SHARED, "vectors", "execution-apis", folder);
  return readdirSync(dir).map((file) => parse(readFileSync(join(dir, file), "utf8")));
}

const components = { schemas: Object.assign({}, ...load("schemas")) };
const published = new Map(
  load("eth")
    .flat()
    .map(({ name, result }) => [name, result.schema]),
);
const ajv = new Ajv({ strict: false, validateSchema: false });
const validators = new Map();

/** What is wrong with `result` as a reply to `method`, or null. */
function faults(method, result) {
  if (!validators.has(method)) validators.set(method, ajv.compile({ ...published.get(method), components }));
  const validate = validators.get(method);
  return validate(result) ? null : ajv.errorsText(validate.errors);
}

const account = seat("schemas");
const { rpc, address } = account;
const { transactions, contracts } = await workload(account, "schemas");
const checked = new Set();

async function check(method, ...params) {
  const result = await rpc.call(method, ...params);
  const found = faults(method, result);
  assert(found === null, `${method} ${JSON.stringify(params)} gave ${JSON.stringify(result)}: ${found}`);
  checked.add(method);
  return result;
}

describe("the published schemas", () => {
  const logFilter = { fromBlock: "0x0", address: contracts };
  const filters = [];
  let receipts;

  before(async () => {
    filters.push(await check("eth_newFilter", logFilter));
    filters.push(await check("eth_newBlockFilter"), await check("eth_newPendingTransactionFilter"));
    const hashes = [];
    for (const { raw } of transactions) hashes.push(await check("eth_sendRawTransaction", raw));
    hashes.push(await check("eth_sendTransaction", { from: address, to: address, value: "0x1" }));
    receipts = await rpc.receipts(hashes);
    assert.equal(new Set(receipts.map(({ type }) => type)).size, 3);
  });

  test("fit the node's facts and fees", async () => {
    for (const method of ["eth_chainId", "net_version", "eth_syncing", "eth_accounts", "eth_blockNumber"])
      await check(method);
    for (const method of ["eth_gasPrice", "eth_maxPriorityFeePerGas"]) await check(method);
    for (const percentiles of [[], [10, 50.5, 100]]) await check("eth_feeHistory", "0x400", "latest", percentiles);
  });

  test("fit blocks: the first, full ones, the last and unknown ones", async () => {
    for (const tag of [
      "earliest",
      ...new Set(receipts.map(({ blockNumber }) => blockNumber)),
      "latest",
      "0xffffffff",
    ]) {
      const hash = (await check("eth_getBlockByNumber", tag, false))?.hash ?? UNKNOWN;
      await check("eth_getBlockByNumber", tag, true);
      for (const full of [false, true]) await check("eth_getBlockByHash", hash, full);
      await check("eth_getBlockTransactionCountByNumber", tag);
      await check("eth_getBlockTransactionCountByHash", hash);
      for (const block of [tag, hash]) await check("eth_getBlockReceipts", block);
    }
  });

  test("fit transactions and receipts of every kind, and unknown ones", async () => {
    const unknown = { transactionHash: UNKNOWN, blockHash: UNKNOWN, blockNumber: "0x0", transactionIndex: "0x0" };
    for (const { transactionHash, blockHash, blockNumber, transactionIndex } of [...receipts, unknown]) {
      const transaction = await check("eth_getTransactionByHash", transactionHash);
      assert.equal(transaction === null, transactionHash === UNKNOWN);
      assert.deepEqual(await check("eth_getTransactionByBlockHashAndIndex", blockHash, transactionIndex), transaction);
      assert.deepEqual(
        await check("eth_getTransactionByBlockNumberAndIndex", blockNumber, transactionIndex),
        transaction,
      );
      await check("eth_getTransactionReceipt", transactionHash);
    }
  });

  test("fit state, proofs and calls", async () => {
    for (const target of [address, contracts[0], UNKNOWN.slice(0, 42)]) {
      for (const method of ["eth_getBalance", "eth_getTransactionCount", "eth_getCode"])
        await check(method, target, "latest");
      await check("eth_getStorageAt", target, cellSlot(100), "latest");
      await check("eth_getProof", target, [cellSlot(100), cellSlot(101)], "latest");
      for (const method of ["eth_call", "eth_estimateGas"])
        await check(method, { from: address, to: target }, "latest");
    }
  });

  test("fit the node's rules and history", async () => {
    for (const method of ["eth_config", "eth_capabilities", "eth_coinbase", "eth_baseFee", "eth_blobBaseFee"]) {
      await check(method);
    }
    await check("eth_getStorageValues", { [contracts[0]]: [cellSlot(100), "0x0"] }, "latest");
  });

  test("fit simulations, and transactions that are filled in or signed", async () => {
    const calls = [];
    for (const { transactionHash } of receipts) {
      const { from, to, input, value, gas } = await rpc.call("eth_getTransactionByHash", transactionHash);
      calls.push({ from, to, input, value, gas });
      await check("eth_createAccessList", calls.at(-1), "latest");
    }
    for (const flag of [false, true]) {
      const payload = { blockStateCalls: [{ calls }, {}], traceTransfers: flag, returnFullTransactions: flag };
      await check("eth_simulateV1", payload, "latest");
    }
    for (const fields of [{}, { gasPrice: "0x7fffffff" }, { gasPrice: "0x7fffffff", accessList: [] }, { to: null }]) {
      const call = { from: address, to: address, ...fields };
      // The schema wants the deprecated `gasPrice` in every type. Wallets refuse it beside `maxFeePerGas`.
      for (const method of ["eth_fillTransaction", "eth_signTransaction"]) {
        const result = await rpc.call(method, call);
        assert.equal(faults(method, { ...result, tx: { gasPrice: "0x0", ...result.tx } }), null, method);
        checked.add(method);
      }
    }
    await check("eth_sign", address, "0xabcd");
  });

  // An empty list fits both sides of the schema's `oneOf`, and so fails it. These lists are not empty.
  test("fit logs and filters", async () => {
    await check("eth_getLogs", logFilter);
    await check("eth_getFilterLogs", filters[0]);
    for (const filter of filters) {
      await check("eth_getFilterChanges", filter);
      assert.equal(await check("eth_uninstallFilter", filter), true);
    }
  });

  test("describe no other method that the node serves", async () => {
    const unchecked = [];
    for (const method of published.keys()) {
      if (!checked.has(method) && (await rpc.reply(method)).error?.code !== METHOD_NOT_FOUND) unchecked.push(method);
    }
    assert.deepEqual(unchecked, []);
  });

  test("refuse replies that were spoiled", async () => {
    const receipt = receipts.find(({ logs }) => logs.length > 0);
    const block = await check("eth_getBlockByHash", receipt.blockHash, true);
    const spoiled = [
      ["eth_blockNumber", "0x01"],
      ["eth_getTransactionReceipt", { ...receipt, gasUsed: 21_000 }],
      ["eth_getTransactionReceipt", { ...receipt, surplus: true }],
      ["eth_getTransactionReceipt", { ...receipt, logs: [{ ...receipt.logs[0], topics: ["0x1"] }] }],
      ["eth_getBlockByHash", { ...block, stateRoot: undefined }],
      ["eth_getBlockByHash", { ...block, transactions: [{ ...block.transactions[0], r: undefined }] }],
    ];
    for (const [method, result] of spoiled) assert(faults(method, result), `${method} took ${JSON.stringify(result)}`);
  });
});
