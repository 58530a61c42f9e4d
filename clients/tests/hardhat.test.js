import assert from "node:assert/strict";
import { test } from "node:test";
import { seat } from "../support/devnet.js";
import { here, isolated, run, scratch } from "../support/process.js";
import { DEADLINE } from "../support/wait.js";

const { rpc } = seat("hardhat");

test("Hardhat deploys, calls, reads a revert's reason and follows events", async () => {
  const out = scratch();
  const args = ["test", "hardhat/counter.cjs", "--config", "hardhat/hardhat.config.cjs", "--network", "bcube"];
  const env = isolated(out, { RPC_URL: rpc.url, OUT: out });
  const { stdout } = await run(here("node_modules", ".bin", "hardhat"), args, {
    cwd: here(),
    env,
    timeout: 2 * DEADLINE,
  });
  assert.match(stdout, /4 passing/);
});
