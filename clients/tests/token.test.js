import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import solc from "solc";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

test("the token that bcube bench deploys is what its source compiles to", () => {
  const input = {
    language: "Solidity",
    sources: { token: { content: read("contracts/BenchToken.sol") } },
    settings: {
      optimizer: { enabled: true },
      evmVersion: "paris",
      metadata: { appendCBOR: false },
      outputSelection: { "*": { "*": ["evm.bytecode.object"] } },
    },
  };
  const code = JSON.parse(solc.compile(JSON.stringify(input))).contracts.token.BenchToken.evm.bytecode.object;
  assert.equal(read("crates/bcube/src/bench/token.hex").trim(), code);
});
