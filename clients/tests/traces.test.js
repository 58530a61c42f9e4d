// Traces and simulations of the same seeded transactions on anvil and on `--dev`. BCUBE_SEED picks others.
// Each difference that is mended here is listed in docs/tracing.md.

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import { startDev } from "../support/devnet.js";
import { runOnBoth, without } from "../support/twins.js";
import { workload } from "../support/workload.js";

const SEED = process.env.BCUBE_SEED ?? "0";
const SHA256 = `0x${"2".padStart(40, "0")}`;

const dev = await startDev();
const { transactions, contracts } = await workload(dev, SEED, 5);
const [ours, anvil] = await runOnBoth(dev, transactions, "--steps-tracing");
after(() => Promise.all([dev.stop(), anvil.stop()]));

const cases = [];
for (const [index, { transactionHash: hash }] of ours.receipts.entries()) {
  const { from, to, input, value, gas } = await ours.rpc.call("eth_getTransactionByHash", hash);
  cases.push({ kind: transactions[index].kind, hash, call: { from, to, input, value, gas } });
}
const allBut = (...kinds) => cases.filter(({ kind }) => !kinds.includes(kind));
const ownWords = (json) =>
  JSON.parse(
    JSON.stringify(json).replace(
      /StateChangeDuringStaticCall|write protection|Mutable Call In Static Context/g,
      "static",
    ),
  );

/** Both chains' results are equal once `mend` has had each. */
async function same(what, mend, method, ...params) {
  const results = await Promise.all([ours, anvil].map(({ rpc }) => rpc.call(method, ...params)));
  const [actual, expected] = results.map((result) => mend(ownWords(result)));
  assert.deepEqual({ [what]: actual }, { [what]: expected });
  return actual;
}

const asItIs = (result) => result;
const withoutTopGas = (result) => ({ ...result, gas: 0, gasUsed: 0 });
const withoutUndoneLogs = (frame, undone = false) => {
  const failed = undone || Boolean(frame.error);
  const calls = frame.calls?.map((call) => withoutUndoneLogs(call, failed));
  return { ...frame, calls, logs: failed ? undefined : frame.logs };
};
const withoutEmptyAccounts = (accounts) =>
  Object.entries(accounts).filter(([, { balance, nonce, code }]) => balance !== "0x0" || nonce || code);

describe(`anvil and the node, with seed ${SEED}`, () => {
  for (const [options, mend] of [
    [{}, withoutTopGas],
    [{ enableMemory: true, enableReturnData: true, disableStack: true }, withoutTopGas],
    [{ tracer: "callTracer", tracerConfig: { withLog: true } }, (frame) => withoutUndoneLogs(withoutTopGas(frame))],
    [{ tracer: "prestateTracer" }, withoutEmptyAccounts],
    [{ tracer: "prestateTracer", tracerConfig: { diffMode: true } }, asItIs],
    [{ tracer: "noopTracer" }, asItIs],
  ]) {
    test(`trace transactions and calls with ${JSON.stringify(options)}`, async () => {
      for (const { kind, hash, call } of cases) {
        await same(kind, mend, "debug_traceTransaction", hash, options);
        await same(`${kind}, called`, mend, "debug_traceCall", call, "latest", options);
      }
    });
  }

  test("differ in that the node lists no event of a call that reverted", async () => {
    const { hash } = cases.find(({ kind }) => kind === "a revert with a reason");
    const options = { tracer: "callTracer", tracerConfig: { withLog: true } };
    const frames = await Promise.all([ours, anvil].map(({ rpc }) => rpc.call("debug_traceTransaction", hash, options)));
    assert.deepEqual(
      frames.map(({ logs }) => logs?.length ?? 0),
      [0, 1],
    );
  });

  test("count the same selectors, also in a whole block", async () => {
    const options = { tracer: "4byteTracer" };
    const mend = (all) => all.filter((_, index) => cases[index].kind !== "a precompile");
    const counts = await same("the block", mend, "debug_traceBlockByNumber", "latest", options);
    assert(counts.some(({ result }) => Object.keys(result).length > 1));
  });

  test("give the same flat traces, which the flat and the mux tracer repeat", async () => {
    const mend = (traces) => without(traces, "blockHash");
    for (const { kind, hash } of allBut("a precompile", "a deployment that reverts")) {
      const traces = await same(kind, mend, "trace_transaction", hash);
      const trace = (tracer, tracerConfig) => ours.rpc.call("debug_traceTransaction", hash, { tracer, tracerConfig });
      assert.deepEqual(without(mend(ownWords(await trace("flatCallTracer"))), "gas"), without(traces, "gas"));
      assert.deepEqual((await trace("muxTracer", { callTracer: {} })).callTracer, await trace("callTracer"));
    }
    const filter = { fromBlock: "0x1", toBlock: "0x1", toAddress: [contracts[0]] };
    assert.notEqual(
      (await same("the filter", (all) => without(mend(all), "subtraces"), "trace_filter", filter)).length,
      0,
    );
  });

  test("replay a block to the same calls, changes and steps", async () => {
    const replay = (type, mend) => same(type, mend, "trace_replayBlockTransactions", "latest", [type]);
    await replay("trace", (all) => all.filter((_, index) => cases[index].kind !== "a deployment that reverts"));
    const last = (change) => change["+"] ?? change["*"]?.to;
    const changes = ({ stateDiff }) =>
      Object.entries(stateDiff).map(([address, { balance, storage }]) => [address, last(balance), storage]);
    await replay("stateDiff", (all) => all.map(changes));
    // Anvil adds a step where the code runs out.
    const steps = ({ vmTrace }) => vmTrace.ops.filter(({ cost }) => cost > 0).map(({ pc, cost, op }) => [pc, cost, op]);
    await replay("vmTrace", (all) => all.map(steps));
  });

  test("return, fail and list the same in calls", async () => {
    const sorted = ({ accessList }) =>
      accessList.map(({ address, storageKeys }) => [address, storageKeys.sort()]).sort();
    for (const { kind, call } of cases) {
      const [actual, expected] = await Promise.all(
        [ours, anvil].map(({ rpc }) => rpc.reply("eth_call", call, "latest")),
      );
      assert.deepEqual([kind, actual.result, actual.error?.data], [kind, expected.result, expected.error?.data]);
      if (!actual.error && kind !== "a nested out of gas")
        await same(kind, sorted, "eth_createAccessList", call, "latest");
    }
  });

  test("give the same to Otterscan", async () => {
    for (const { kind, hash, call } of cases) {
      await same(kind, asItIs, "ots_getTransactionError", hash);
      const calls = (entries) => without(entries, "value").filter(({ type }) => type.endsWith("CALL"));
      if (call.to) await same(kind, calls, "ots_traceTransaction", hash);
    }
    await same("the creator", asItIs, "ots_getContractCreator", contracts[0]);
    const hashes = ({ txs, firstPage, lastPage }) => [txs.map(({ hash }) => hash), firstPage, lastPage];
    await same("the history", hashes, "ots_searchTransactionsBefore", dev.address, 0, 100);
  });

  for (const traceTransfers of [false, true]) {
    test(`simulate the same blocks, ${traceTransfers ? "with" : "without"} transfers`, async () => {
      // Anvil simulates no deployment, and logs no transfer for a self-destruct.
      const comparable = traceTransfers ? allBut("creations and a self-destruct") : cases;
      const calls = comparable.map(({ call }) => call).filter(({ to }) => to);
      const stateOverrides = {
        [contracts[0]]: { stateDiff: { [`0x${"0".repeat(64)}`]: `0x${"1".repeat(64)}` } },
        [SHA256]: { balance: "0x1" },
      };
      const blockStateCalls = [{ calls: calls.slice(0, 12) }, { stateOverrides, calls: calls.slice(12) }];
      const outcome = ({ status, returnData, gasUsed, logs, error }) => {
        return [
          status,
          returnData,
          gasUsed,
          Boolean(error),
          logs.map(({ address, topics, data }) => [address, topics, data]),
        ];
      };
      const mend = (blocks) => blocks.map((block) => [block.gasUsed, block.calls.map(outcome)]);
      await same("the blocks", mend, "eth_simulateV1", { blockStateCalls, traceTransfers }, "latest");
    });
  }
});
