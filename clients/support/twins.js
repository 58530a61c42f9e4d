import assert from "node:assert/strict";
import { startAnvil } from "./foundry.js";

/**
 * Runs signed transactions on the account's chain and on a new anvil. Resolves to both, each with its `rpc` and its
 * `receipts`. Anvil's base fee moves from block to block, so it runs them all in one, at the other chain's fee.
 */
export async function runOnBoth({ rpc, chainId }, transactions, ...flags) {
  const raws = transactions.map(({ raw }) => raw);
  // The first comes last, so that one block has them all.
  const hashes = (await rpc.send(raws.toReversed())).reverse();
  const { baseFeePerGas, gasLimit } = await rpc.call("eth_getBlockByNumber", "latest", false);
  const settings = `--hardfork osaka --chain-id ${chainId} --gas-limit ${Number(gasLimit)} --no-mining`;
  const anvil = await startAnvil(...settings.split(" "), ...flags);
  await anvil.rpc.call("anvil_setNextBlockBaseFeePerGas", baseFeePerGas);
  const coinbase = await rpc.call("eth_coinbase");
  await anvil.rpc.call("anvil_setCoinbase", coinbase);
  await anvil.rpc.call("anvil_setBalance", coinbase, await rpc.call("eth_getBalance", coinbase, "earliest"));
  assert.deepEqual(await anvil.rpc.send(raws), hashes);
  await anvil.rpc.call("evm_mine");
  return [
    { rpc, receipts: await rpc.receipts(hashes) },
    { ...anvil, receipts: await anvil.rpc.receipts(hashes) },
  ];
}

/** A copy without these fields, at any depth. */
export const without = (json, ...fields) =>
  JSON.parse(JSON.stringify(json, (key, value) => (fields.includes(key) ? undefined : value)));
