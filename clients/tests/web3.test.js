import { test } from "node:test";
import { artifactPath } from "../support/contracts.js";
import { seat } from "../support/devnet.js";
import { here, isolated, run, scratch } from "../support/process.js";
import { DEADLINE } from "../support/wait.js";

const { rpc, key } = seat("web3");

test("web3.py deploys, calls, reads a revert's reason and follows events", async () => {
  const env = isolated(scratch(), {
    RPC_URL: rpc.url,
    WS_URL: rpc.ws,
    PRIVATE_KEY: key,
    COUNTER: artifactPath("Counter"),
  });
  await run(here(".venv", "bin", "python"), [here("tests", "test_web3.py")], { env, timeout: 2 * DEADLINE });
});
