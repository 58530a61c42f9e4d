import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { here } from "./process.js";

/** Compiles the contracts that the libraries deploy, and writes each one's `abi` and `bytecode` to `dir/NAME.json`. */
export async function compile(dir) {
  const { default: solc } = await import("solc");
  const files = ["contracts/Counter.sol", "contracts/Workload.sol", "../contracts/FinalityVerifier.sol"];
  const input = {
    language: "Solidity",
    sources: Object.fromEntries(files.map((file) => [basename(file), { content: readFileSync(here(file), "utf8") }])),
    settings: { evmVersion: "osaka", outputSelection: { "*": { "*": ["abi", "evm.bytecode.object"] } } },
  };
  const { contracts, errors = [] } = JSON.parse(solc.compile(JSON.stringify(input)));
  assert.deepEqual(
    errors.filter(({ severity }) => severity === "error"),
    [],
  );
  for (const [name, { abi, evm }] of Object.values(contracts).flatMap(Object.entries)) {
    writeFileSync(join(dir, `${name}.json`), JSON.stringify({ abi, bytecode: `0x${evm.bytecode.object}` }));
  }
}

export const artifactPath = (name) => join(process.env.BCUBE_ARTIFACTS, `${name}.json`);

export const artifact = (name) => JSON.parse(readFileSync(artifactPath(name), "utf8"));
