import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Program, scratch } from "./process.js";
import { Rpc } from "./rpc.js";

/** Who uses which of the shared devnet's ten accounts. Hardhat takes the first by itself. */
const USERS = ["hardhat", "viem", "ethers", "web3", "cast", "forge", "keyless", "anvil", "commitments", "schemas"];

const manifest = (dir) => join(dir, "devnet.json");

/** The `devnet.json` of the devnet in `dir`; by default, of the one that `main.js` started for all tests. */
export function readDevnet(dir = process.env.BCUBE_DEVNET) {
  assert(dir, "there is no devnet: start tests with clients/run");
  return JSON.parse(readFileSync(manifest(dir), "utf8"));
}

/** Starts `bcube devnet` on free ports, and resolves to its `Program` once every node answers. */
export async function startDevnet(dir, ...flags) {
  const program = new Program(process.env.BCUBE_BIN, ["devnet", "--rpc-port", "0", "--dir", dir, ...flags]);
  await program.until("devnet.json", () => existsSync(manifest(dir)));
  return program;
}

/** Starts a `--dev` devnet for one test file, and resolves to what `seat` gives, for its first account, and `stop`. */
export async function startDev(...flags) {
  const dir = scratch();
  const program = await startDevnet(dir, "--dev", ...flags);
  const { chain_id: chainId, nodes, accounts } = readDevnet(dir);
  const [{ address, private_key: key }] = accounts;
  return {
    chainId,
    address: address.toLowerCase(),
    key,
    accounts,
    rpc: new Rpc(nodes[0].rpc),
    stop: () => program.stop(),
  };
}

/** A test's part of the shared devnet: an account that no other test sends from, and one of the nodes. */
export function seat(user) {
  const index = USERS.indexOf(user);
  assert(index >= 0, `${user} has no account`);
  const { chain_id: chainId, nodes, accounts } = readDevnet();
  const { address, private_key: key } = accounts[index];
  return { chainId, address: address.toLowerCase(), key, rpc: new Rpc(nodes[index % nodes.length].rpc) };
}
