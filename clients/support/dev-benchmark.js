// Times `forge script --slow` with 20 dependent transactions, on anvil and on `bcube devnet --dev` in turn.

import { startDev } from "./devnet.js";
import { foundry, startAnvil } from "./foundry.js";

const ROUNDS = 5;
const chains = { anvil: await startAnvil(), dev: await startDev() };
const { forge } = foundry(chains.dev.rpc);
const seconds = { anvil: [], dev: [] };

// The first round compiles, and waits for the chain to start.
for (let round = 0; round <= ROUNDS; round++) {
  for (const [name, { rpc }] of Object.entries(chains)) {
    const flags = ["--rpc-url", rpc.url, "--broadcast", "--slow", "--private-key", chains.dev.key];
    const start = performance.now();
    await forge.run("script", "src/Scripts.sol:Scripts", "--sig", "deployAndCount()", ...flags);
    if (round > 0) seconds[name].push((performance.now() - start) / 1000);
  }
}
for (const [name, times] of Object.entries(seconds)) {
  times.sort((a, b) => a - b);
  console.log(`${name}: median ${times[ROUNDS >> 1].toFixed(2)} s, longest ${times.at(-1).toFixed(2)} s`);
  await chains[name].stop();
}
