import assert from "node:assert/strict";
import { cpSync, renameSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Interface } from "ethers";
import { artifact } from "../support/contracts.js";
import { startDev } from "../support/devnet.js";
import { freePort, here, isolated, Program, scratch } from "../support/process.js";

test("Ponder indexes events and inner calls, past ones and new ones", async (t) => {
  const { rpc, chainId, address: from, stop } = await startDev();
  t.after(stop);
  const { abi, bytecode } = artifact("Workload");
  const send = async (fields) => rpc.receipt(await rpc.call("eth_sendTransaction", { from, ...fields }));
  const { contractAddress: address } = await send({ input: bytecode });
  const encode = (name, ...args) => new Interface(abi).encodeFunctionData(name, args);
  // Only a trace shows this call of `write`.
  const relay = (value) =>
    send({ to: address, gas: "0x80000", input: encode("relay", 0, address, encode("write", 1, value)) });
  await relay(7);

  const [root, port] = [scratch(), await freePort()];
  cpSync(here("ponder"), root, { recursive: true });
  symlinkSync(here("node_modules"), join(root, "node_modules"));
  // Ponder looks only for these names.
  for (const file of ["ponder.config", "ponder.schema", "src/api/index"]) {
    renameSync(join(root, `${file}.js`), join(root, `${file}.ts`));
  }
  const settings = { INDEXED: JSON.stringify({ rpc: rpc.url, chainId, abi, address }), PONDER_TELEMETRY_DISABLED: "1" };
  const flags = ["start", "--schema", "test", "--hostname", "127.0.0.1", "--port", String(port)];
  const ponder = new Program(here("node_modules", ".bin", "ponder"), flags, {
    cwd: root,
    env: isolated(root, settings),
  });
  t.after(() => ponder.stop());

  const sees = (expected) =>
    ponder.until(expected.join(), async () => {
      const rows = await fetch(`http://127.0.0.1:${port}/sightings`)
        .then((reply) => reply.json())
        .catch(() => []);
      return expected.every((what) => rows.some((row) => row.what === what));
    });
  await sees(["call of 7", "event of 7"]);
  await relay(8);
  await sees(["call of 8", "event of 8"]);
  assert.doesNotMatch(ponder.stdout, /ERROR/);
});
