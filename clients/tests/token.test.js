import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import solc from "solc";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

for (const [name, file] of [
  ["BenchToken", "token.hex"],
  ["BenchPool", "pool.hex"],
]) {
  test(`the ${name} that bcube bench deploys is what its source compiles to`, () => {
    const input = {
      language: "Solidity",
      sources: { source: { content: read(`contracts/${name}.sol`) } },
      settings: {
        optimizer: { enabled: true },
        evmVersion: "paris",
        metadata: { appendCBOR: false },
        outputSelection: { "*": { "*": ["evm.bytecode.object"] } },
      },
    };
    const code = JSON.parse(solc.compile(JSON.stringify(input))).contracts.source[name].evm.bytecode.object;
    assert.equal(read(`crates/bcube/src/bench/${file}`).trim(), code);
  });
}
