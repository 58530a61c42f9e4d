// The same EIP-7702 transactions run on anvil and on a devnet of its own. BCUBE_SEED picks others.

import assert from "node:assert/strict";
import { after, before, describe, test } from "node:test";
import { getCreateAddress, id, Interface, toBeHex, Wallet, ZeroAddress } from "ethers";
import { artifact } from "../support/contracts.js";
import { readDevnet, startDevnet } from "../support/devnet.js";
import { startAnvil } from "../support/foundry.js";
import { scratch } from "../support/process.js";
import { hex, Rpc } from "../support/rpc.js";
import { cellSlot } from "../support/workload.js";

const SEED = process.env.BCUBE_SEED ?? "0";
const COUNT = 60;
const BASE_FEE = 1_000_000_000;
const CELLS = [0, 1, 2];
const HISTORY = "0x0000F90827F1C53a10cb7A02335B175320002935";

let draws = 0;
const word = () => id(`${SEED} ${draws++}`);
const below = (bound) => Number(BigInt(word()) % BigInt(bound));
const pick = (list) => list[below(list.length)];

const { abi, bytecode } = artifact("Workload");
const encode = (name, ...args) => new Interface(abi).encodeFunctionData(name, args);
const only = (object, ...fields) => Object.fromEntries(fields.map((field) => [field, object[field]]));
const frames = (frame) => [only(frame, "type", "from", "to", "input"), ...(frame.calls ?? []).flatMap(frames)];

const hashes = [];
let devnet, ours, anvil, chainId, senders, authorities, workload;

const nonceOf = async ({ address }) => Number(await ours.call("eth_getTransactionCount", address, "latest"));

async function same(what, read) {
  const [actual, expected] = await Promise.all([read(ours), read(anvil.rpc)]);
  assert.deepEqual({ [what]: actual }, { [what]: expected });
  return actual;
}

/** Runs one transaction on both chains, each in a block of its own at the same base fee. */
async function run(sender, fields) {
  const fees = { gasLimit: 2_000_000, maxFeePerGas: 2 * BASE_FEE, maxPriorityFeePerGas: below(BASE_FEE) };
  const raw = await sender.signTransaction({ chainId, nonce: await nonceOf(sender), ...fees, ...fields });
  await anvil.rpc.call("anvil_setNextBlockBaseFeePerGas", hex(BASE_FEE));
  hashes.push(await same("the hash", (rpc) => rpc.call("eth_sendRawTransaction", raw)));
  await Promise.all([ours, anvil.rpc].map((rpc) => rpc.receipt(hashes.at(-1))));
}

/** Mostly a valid one. It may clear a delegation, or point at another authority or at a precompile. */
async function authorization(sender) {
  const authority = pick(authorities);
  const nonce = (await nonceOf(authority)) + Number(authority === sender) + pick([0, 0, 0, 0, 1]);
  const address = pick([workload, workload, workload, ZeroAddress, pick(authorities).address, toBeHex(2, 20)]);
  return authority.authorize({ address, nonce, chainId: pick([chainId, chainId, 0, chainId + 1]) });
}

function message() {
  const write = encode("write", pick(CELLS), pick([0, word()]));
  const data = pick([write, write, encode("relay", 0, pick(authorities).address, write), encode("fail", 0), "0x"]);
  return { to: pick(authorities).address, data, value: data === "0x" ? below(1e9) : 0 };
}

describe(`delegations on anvil and on a devnet, with seed ${SEED}`, () => {
  before(async () => {
    const dir = scratch();
    devnet = await startDevnet(dir, "--nodes", "1", "--slot", "100ms", "--empty-blocks", "never");
    const manifest = readDevnet(dir);
    [chainId, ours] = [manifest.chain_id, new Rpc(manifest.nodes[0].rpc)];
    anvil = await startAnvil("--hardfork", "osaka", "--chain-id", String(chainId));
    senders = manifest.accounts.slice(0, 3).map((account) => new Wallet(account.private_key));
    // Two that also send, and two that don't. All must exist, since anvil refunds gas for one that does not, too.
    authorities = [senders[1], senders[2], new Wallet(word()), new Wallet(word())];
    workload = getCreateAddress({ from: senders[0].address, nonce: 0 });
    await run(senders[0], { type: 2, data: bytecode });
    for (const { address } of authorities.slice(2)) await run(senders[0], { type: 2, to: address, value: 1 });
    while (hashes.length < COUNT) {
      const [sender, authorizationList] = [pick(senders), []];
      for (let left = pick([0, 1, 1, 2, 3]); left > 0; left--) authorizationList.push(await authorization(sender));
      await run(sender, { ...message(), ...(authorizationList.length ? { type: 4, authorizationList } : { type: 2 }) });
    }
  });
  after(() => Promise.all([anvil?.stop(), devnet?.stop()]));

  test("give the same receipts, transactions and calls", async () => {
    const seen = new Set();
    for (const hash of hashes) {
      const { type, status, logs } = await same(`the receipt of ${hash}`, async (rpc) => {
        const receipt = await rpc.receipt(hash);
        const shown = receipt.logs.map((log) => only(log, "address", "topics", "data"));
        return { ...only(receipt, "type", "status", "gasUsed", "effectiveGasPrice"), logs: shown };
      });
      seen.add(`${type} ${status}`).add(`${type} with ${logs.length ? "logs" : "none"}`);
      await same(`transaction ${hash}`, async (rpc) =>
        only(await rpc.call("eth_getTransactionByHash", hash), "type", "authorizationList"),
      );
      await same(`the calls of ${hash}`, async (rpc) =>
        frames(await rpc.call("debug_traceTransaction", hash, { tracer: "callTracer" })),
      );
    }
    for (const kind of ["0x4 0x0", "0x4 0x1", "0x4 with logs", "0x2 with logs"]) assert(seen.has(kind), kind);
  });

  test("leave the same balances, nonces, code and storage", async () => {
    for (const { address } of [senders[0], ...authorities]) {
      for (const method of ["eth_getBalance", "eth_getTransactionCount", "eth_getCode"]) {
        await same(`${method} ${address}`, (rpc) => rpc.call(method, address, "latest"));
      }
      for (const slot of CELLS.map(cellSlot)) {
        await same(`slot ${slot} of ${address}`, (rpc) => rpc.call("eth_getStorageAt", address, slot, "latest"));
      }
    }
  });

  test("run a call, an estimate and a send with an authorization list", async () => {
    const fresh = new Wallet(word());
    const { signature } = await fresh.authorize({ address: workload, nonce: 0, chainId });
    const signed = { chainId: hex(chainId), address: workload, nonce: "0x0", yParity: hex(signature.yParity) };
    const authorizationList = [{ ...signed, r: signature.r, s: signature.s }];
    const request = (data) => ({ from: senders[0].address, to: fresh.address, data, authorizationList });
    const read = await same("the call", (rpc) => rpc.call("eth_call", request(encode("cells", 0)), "latest"));
    assert.equal(read, toBeHex(0, 32));

    const hash = await ours.call("eth_sendTransaction", request(encode("write", 0, 7)));
    assert.deepEqual(only(await ours.receipt(hash), "type", "status"), { type: "0x4", status: "0x1" });
    assert.equal(await ours.call("eth_getStorageAt", fresh.address, cellSlot(0), "latest"), toBeHex(7, 32));
  });

  test("refund gas only for an authority that exists, as the EIP says", async () => {
    const [sender, authority] = [senders[0], new Wallet(word())];
    const used = [];
    for (const nonce of [0, 1]) {
      const authorizationList = [await authority.authorize({ address: workload, nonce, chainId })];
      const fields = { type: 4, to: sender.address, gasLimit: 100_000, maxFeePerGas: BASE_FEE, authorizationList };
      const raw = await sender.signTransaction({ chainId, nonce: await nonceOf(sender), ...fields });
      used.push(Number((await ours.receipt(await ours.call("eth_sendRawTransaction", raw))).gasUsed));
    }
    assert.deepEqual(used, [46_000, 46_000 - 46_000 / 5]);
  });

  test("give the hashes of past blocks by EIP-2935", async () => {
    const { hash } = await ours.call("eth_getBlockByNumber", "0x5", false);
    assert.equal(await ours.call("eth_call", { to: HISTORY, data: toBeHex(5, 32) }, "latest"), hash);
  });
});
