require("@nomicfoundation/hardhat-ethers");
const { TASK_COMPILE_SOLIDITY_GET_SOLC_BUILD } = require("hardhat/builtin-tasks/task-names");
const { subtask } = require("hardhat/config");
const { version } = require("solc/package.json");

// npm's compiler, in place of a download.
subtask(TASK_COMPILE_SOLIDITY_GET_SOLC_BUILD, async () => ({
  compilerPath: require.resolve("solc/soljson.js"),
  isSolcJs: true,
  version,
  longVersion: version,
}));

module.exports = {
  solidity: { version, settings: { evmVersion: "osaka" } },
  // With no `accounts`, Hardhat uses the node's own.
  networks: { bcube: { url: process.env.RPC_URL } },
  paths: { root: "..", tests: "hardhat", cache: `${process.env.OUT}/cache`, artifacts: `${process.env.OUT}/artifacts` },
  mocha: { timeout: 120_000, bail: true },
};
