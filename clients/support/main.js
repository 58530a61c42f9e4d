// Runs the given test files side by side against one devnet.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { compile } from "./contracts.js";
import { startDevnet } from "./devnet.js";
import { scratch } from "./process.js";
import { DEADLINE } from "./wait.js";

const files = process.argv.slice(2);
const [dir, artifacts] = [scratch(), scratch()];

await compile(artifacts);
const devnet = await startDevnet(dir);

// The nodes must keep time while a dozen clients start, so the clients yield to them.
const flags = [
  "--test",
  "--test-reporter=spec",
  `--test-concurrency=${files.length}`,
  `--test-timeout=${3 * DEADLINE}`,
];
const tests = spawn("nice", ["-n", "15", process.execPath, ...flags, ...files], {
  stdio: "inherit",
  env: { ...process.env, BCUBE_DEVNET: dir, BCUBE_ARTIFACTS: artifacts },
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => tests.kill(signal));
const [status] = await once(tests, "exit");

// The devnet's own status tells whether its nodes agreed on every slot.
await devnet.stop();
if (status !== 0 || devnet.status !== 0) {
  process.exitCode = 1;
  const tail = (text) => text.split("\n").slice(-15).join("\n");
  console.error(`\n--- the devnet, which ended with status ${devnet.status}\n${tail(devnet.stdout)}${devnet.stderr}`);
  for (const log of readdirSync(dir).filter((name) => name.endsWith(".log"))) {
    console.error(`--- ${log}\n${tail(readFileSync(join(dir, log), "utf8"))}`);
  }
}
