// The same signed transactions run on anvil and on the devnet. BCUBE_SEED picks others.

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { seat } from "../support/devnet.js";
import { runOnBoth, without } from "../support/twins.js";
import { workload } from "../support/workload.js";

const SEED = process.env.BCUBE_SEED ?? "0";
const account = seat("anvil");
const { transactions, contracts, payees, slots } = await workload(account, SEED, 50);
let ours, anvil;

const only = (object, ...fields) => Object.fromEntries(fields.map((field) => [field, object[field]]));
const frames = (frame) => [frame, ...(frame.calls ?? []).flatMap(frames)];
const trace = ({ rpc }, hash, tracerConfig) =>
  rpc.call("debug_traceTransaction", hash, { tracer: "callTracer", tracerConfig });

/** Mends anvil's trace where it departs from geth's `callTracer`. */
async function mended(root, { transactionHash, gasUsed }) {
  // At the top, anvil leaves the intrinsic gas out of `gas`, and adds the block's earlier transactions to `gasUsed`.
  root.gas = (await anvil.rpc.call("eth_getTransactionByHash", transactionHash)).gas;
  root.gasUsed = gasUsed;
  if (root.error) delete root.logs;
  for (const frame of frames(root)) {
    if (frame.error === "StateChangeDuringStaticCall") frame.error = "write protection";
  }
  return root;
}

async function same(what, read) {
  const [actual, expected] = await Promise.all([read(ours), read(anvil)]);
  assert.deepEqual({ [what]: actual }, { [what]: expected });
}

async function sameForEachTransaction(read) {
  for (const [index, { kind }] of transactions.entries()) {
    await same(`transaction ${index}, ${kind}`, (chain) => read(chain.receipts[index], chain));
  }
}

describe(`anvil and the devnet, with seed ${SEED}`, () => {
  before(async () => ([ours, anvil] = await runOnBoth(account, transactions)));
  after(() => anvil?.stop());

  test("run successes and failures of all three types", () => {
    const seen = new Set(ours.receipts.map(({ type, status }) => `${type} ${status}`));
    assert.equal(seen.size, 6, [...seen].join());
  });

  test("give the same status, gas used, price and logs", () =>
    sameForEachTransaction((receipt) => ({
      ...only(receipt, "type", "status", "from", "to", "contractAddress", "gasUsed", "effectiveGasPrice", "logsBloom"),
      logs: receipt.logs.map((log) => only(log, "address", "topics", "data")),
    })));

  test("leave the same balances, nonces, code and storage", async () => {
    const workloads = contracts.map((address) => address.toLowerCase());
    const touched = new Set([account.address, ...workloads, ...payees]);
    for (const { transactionHash } of anvil.receipts) {
      for (const { type, to } of frames(await trace(anvil, transactionHash, {}))) {
        if (type.startsWith("CREATE") && to) touched.add(to);
      }
    }
    for (const address of touched) {
      for (const method of ["eth_getBalance", "eth_getTransactionCount", "eth_getCode"]) {
        await same(`${method} ${address}`, ({ rpc }) => rpc.call(method, address, "latest"));
      }
      // Any other contract is a `Child`, which uses only the first slot.
      for (const slot of workloads.includes(address) ? slots : slots.slice(0, 1)) {
        await same(`slot ${slot} of ${address}`, ({ rpc }) => rpc.call("eth_getStorageAt", address, slot, "latest"));
      }
    }
  });

  test("find the same logs with the same filters", async () => {
    const [wrote, key] = anvil.receipts[2].logs[0].topics;
    const two = `0x${"2".padStart(64, "0")}`;
    const filters = [
      { address: contracts },
      { address: contracts[0], topics: [wrote, key] },
      { address: contracts, topics: [null, [key, two]] },
      { address: contracts, topics: [[], two] },
    ];
    for (const filter of filters) {
      await same(JSON.stringify(filter), async ({ rpc }) => {
        const logs = await rpc.call("eth_getLogs", { fromBlock: "0x0", ...filter });
        assert.notEqual(logs.length, 0);
        return logs.map((log) => only(log, "transactionHash", "address", "topics", "data"));
      });
    }
  });

  for (const config of [{}, { onlyTopCall: true }, { withLog: true }]) {
    test(`give the same call traces with ${JSON.stringify(config)}`, () =>
      sameForEachTransaction(async (receipt, chain) => {
        // Some tracers count a log's `index` from the block's start, and others from the transaction's.
        const root = without(await trace(chain, receipt.transactionHash, config), "index");
        return chain === anvil ? mended(root, receipt) : root;
      }));
  }
});
