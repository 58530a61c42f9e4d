import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { here, isolated, Program, run, scratch } from "./process.js";
import { Rpc } from "./rpc.js";

const tool = (name) => here("node_modules", ".bin", name);

/** Makes a Foundry project of `contracts/`, and gives its tools, pointed at `rpc`. Offline, they download nothing. */
export function foundry(rpc) {
  const root = scratch();
  cpSync(here("contracts"), join(root, "src"), { recursive: true });
  const config = [
    "[profile.default]",
    `solc = ${JSON.stringify(here("support", "solc.js"))}`,
    `eth_rpc_url = "${rpc.url}"`,
    'evm_version = "osaka"',
    "offline = true",
    "[lint]",
    "lint_on_build = false",
  ];
  writeFileSync(join(root, "foundry.toml"), config.join("\n"));
  const options = { cwd: root, env: isolated(root) };
  const commands = (name) => ({
    /** Resolves to what the command prints. */
    run: async (...args) => (await run(tool(name), args, options)).stdout.trim(),
    /** Resolves to the complaint of a command that must fail. */
    fail: async (...args) => (await run(tool(name), args, { ...options, status: 1 })).stderr,
    /** Starts a command that logs the replies that come over its WebSocket. */
    watch: (...args) =>
      new Program(tool(name), args, { ...options, env: isolated(root, { RUST_LOG: "alloy_pubsub::frontend=trace" }) }),
  });
  return { root, cast: commands("cast"), forge: commands("forge") };
}

/** Starts anvil on a free port of loopback. */
export async function startAnvil(...flags) {
  const program = new Program(tool("anvil"), ["--host", "127.0.0.1", "--port", "0", ...flags], {
    env: isolated(scratch()),
  });
  const [, address] = await program.until("address", () => program.stdout.match(/Listening on (\S+)\n/));
  return { rpc: new Rpc(`http://${address}`), stop: () => program.stop() };
}
