import { AbiCoder, getCreateAddress, id, Interface, keccak256, parseUnits, toBeHex, Wallet, ZeroHash } from "ethers";
import { artifact } from "./contracts.js";

const KEYS = [0, 1, 2, 3, 4, 5];
const SHA256 = toBeHex(2, 20);

/** Where `Workload.cells[key]` is stored. */
export const cellSlot = (key) => keccak256(AbiCoder.defaultAbiCoder().encode(["uint256", "uint256"], [key, 0]));

/**
 * Signs transactions of every kind for an unused account: first each kind once, and then `extra` more in random order.
 * The seed fixes them all. The result also names the accounts and storage slots that they may touch. The first of its
 * `contracts` keeps `cells[100]`, and has had `cells[101]` written and cleared.
 */
export async function workload({ key, chainId }, seed, extra = 0) {
  let draws = 0;
  const word = () => id(`${seed} ${draws++}`);
  const below = (bound) => Number(BigInt(word()) % BigInt(bound));
  const pick = (list) => list[below(list.length)];

  const wallet = new Wallet(key);
  const { abi, bytecode } = artifact("Workload");
  const coder = new Interface(abi);
  const encode = (name, ...args) => coder.encodeFunctionData(name, args);
  const contracts = [0, 1].map((nonce) => getCreateAddress({ from: wallet.address, nonce }));
  const payees = [0, 1, 2].map(() => word().slice(0, 42));
  const call = (name, ...args) => ({ to: pick(contracts), data: encode(name, ...args) });
  const write = (cell, value) => ({ to: contracts[0], data: encode("write", cell, value) });
  const relay = (how, data) => call("relay", how, pick(contracts), data);
  const value = () => 1 + below(1e15);

  const kinds = {
    "a transfer": () => ({ to: pick(payees), value: value() }),
    "a transfer to a contract": () => ({ to: pick(contracts), value: value() }),
    "a transfer at the calldata floor": () => ({ to: pick(payees), data: `0x${"ff".repeat(200 + below(200))}` }),
    "a deployment": () => ({ data: artifact("Child").bytecode, value: value() }),
    "a deployment that reverts": () => ({ data: bytecode, value: value() }),
    "a deployment out of gas": () => ({ data: bytecode, gasLimit: 400_000 }),
    "a write": () => call("write", pick(KEYS), word()),
    "a clear": () => call("write", pick(KEYS), 0),
    logs: () => call("shout", word(), word().slice(0, 2 + 2 * below(33))),
    "a revert with a reason": () => call("fail", 0),
    "a custom error": () => call("fail", 1),
    "a panic": () => call("fail", 2),
    "a bare revert": () => call("fail", 3),
    "an invalid opcode": () => call("fail", 4),
    "out of gas": () => ({ ...call("burn"), gasLimit: 100_000 + below(100_000) }),
    "a nested write": () => relay(0, encode("relay", 0, pick(contracts), encode("write", pick(KEYS), word()))),
    "a nested transfer": () => ({ ...call("relay", 0, pick(payees), "0x"), value: value() }),
    "a nested revert": () => relay(0, encode("fail", 0)),
    "a nested out of gas": () => relay(0, encode("burn")),
    "a delegated write": () => relay(1, encode("write", pick(KEYS), word())),
    "a static read": () => relay(2, encode("cells", pick(KEYS))),
    "a static write": () => relay(2, encode("write", pick(KEYS), 1)),
    "a precompile": () => call("relay", 2, SHA256, word()),
    "creations and a self-destruct": () => ({ ...call("spawn", word(), pick(payees)), value: value() }),
  };
  const names = Object.keys(kinds);
  const plan = [
    ...contracts.map(() => ["the workload's deployment", { data: bytecode, gasLimit: 2_000_000 }]),
    ["a write that stays", write(100, word())],
    ["a write that goes", write(101, word())],
    ["a clear with a refund", write(101, 0)],
    ...[...names, ...Array.from({ length: extra }, () => pick(names))].map((name) => [name, kinds[name]()]),
  ];

  const gwei = parseUnits("1", "gwei");
  const price = () => gwei + BigInt(below(2e9));
  const accessList = () => [{ address: pick(contracts), storageKeys: [cellSlot(pick(KEYS))] }];
  const envelopes = [
    () => ({ type: 0, gasPrice: price() }),
    () => ({ type: 1, gasPrice: price(), accessList: accessList() }),
    () => ({ type: 2, maxFeePerGas: price(), maxPriorityFeePerGas: below(gwei), accessList: pick([[], accessList()]) }),
  ];
  const transactions = [];
  for (const [nonce, [kind, fields]] of plan.entries()) {
    const raw = await wallet.signTransaction({ chainId, nonce, gasLimit: 600_000, ...pick(envelopes)(), ...fields });
    transactions.push({ kind, raw });
  }
  return { transactions, contracts, payees, slots: [ZeroHash, ...[...KEYS, 100, 101, 1000].map(cellSlot)] };
}
