// Uniswap's pools write more when time has passed since the last swap, so an estimate in the head block falls short.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { createWalletClient, defineChain, http, maxUint256, parseEther, publicActions } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import { localhost } from "viem/chains";
import { startDev } from "../support/devnet.js";
import { here } from "../support/process.js";
import { DEADLINE } from "../support/wait.js";

const SWAPS = 6;
const FEE = 3000;
const FULL_RANGE = { tickLower: -887_220, tickUpper: 887_220 };

// Some swaps share their second with the one before, and others don't.
const dev = await startDev("--slot", "400ms");
after(dev.stop);
const account = privateKeyToAccount(dev.key);
const client = createWalletClient({
  account,
  chain: defineChain({ ...localhost, id: dev.chainId }),
  transport: http(dev.rpc.url, { retryCount: 0, timeout: DEADLINE }),
}).extend(publicActions);

async function deploy(file, ...args) {
  const { abi, bytecode } = JSON.parse(readFileSync(here("node_modules", "@uniswap", file), "utf8"));
  const hash = await client.deployContract({ abi, bytecode: bytecode.replace(/^(0x)?/, "0x"), args });
  return { abi, address: (await dev.rpc.receipt(hash)).contractAddress };
}

/** Sends a call with exactly the node's estimate. */
async function send(contract, functionName, ...args) {
  const call = { ...contract, functionName, args };
  const gas = await client.estimateContractGas(call);
  const receipt = await dev.rpc.receipt(await client.writeContract({ ...call, gas }));
  assert.equal(receipt.status, "0x1", `${functionName} with ${gas} gas`);
  return receipt;
}

async function swapInConsecutiveBlocks(bought, swap) {
  const balance = () => client.readContract({ ...bought, functionName: "balanceOf", args: [account.address] });
  const [before, blocks] = [await balance(), []];
  for (let count = 0; count < SWAPS; count++) {
    blocks.push(await client.getBlock({ blockHash: (await swap()).blockHash }));
  }
  blocks.forEach(({ number }, index) => assert.equal(number, blocks[0].number + BigInt(index)));
  assert(blocks.at(-1).timestamp > blocks[0].timestamp);
  assert((await balance()) > before + parseEther("5"));
}

const weth = await deploy("v2-periphery/build/WETH9.json");
const tokens = [];
for (let count = 0; count < 2; count++) tokens.push(await deploy("v2-core/build/ERC20.json", parseEther("1000000")));
tokens.sort((a, b) => a.address.localeCompare(b.address));
const path = tokens.map(({ address }) => address);
const [plenty, one] = [parseEther("10000"), parseEther("1")];

test("Uniswap V2 swaps on the node's estimates", async () => {
  const factory = await deploy("v2-core/build/UniswapV2Factory.json", account.address);
  const router = await deploy("v2-periphery/build/UniswapV2Router02.json", factory.address, weth.address);
  for (const token of tokens) await send(token, "approve", router.address, maxUint256);
  await send(router, "addLiquidity", ...path, plenty, plenty, 0n, 0n, account.address, maxUint256);
  await swapInConsecutiveBlocks(tokens[1], () =>
    send(router, "swapExactTokensForTokens", one, 0n, path, account.address, maxUint256),
  );
});

test("Uniswap V3 swaps on the node's estimates", async () => {
  const artifactOf = (name) => `artifacts/contracts/${name}.sol/${name}.json`;
  const factory = await deploy(`v3-core/${artifactOf("UniswapV3Factory")}`);
  const periphery = (name, ...args) =>
    deploy(`v3-periphery/${artifactOf(name)}`, factory.address, weth.address, ...args);
  const [router, positions] = [
    await periphery("SwapRouter"),
    await periphery("NonfungiblePositionManager", weth.address),
  ];
  for (const token of tokens) {
    for (const spender of [router, positions]) await send(token, "approve", spender.address, maxUint256);
  }
  await send(positions, "createAndInitializePoolIfNecessary", ...path, FEE, 2n ** 96n);
  const common = { fee: FEE, recipient: account.address, deadline: maxUint256 };
  const amounts = { amount0Desired: plenty, amount1Desired: plenty, amount0Min: 0n, amount1Min: 0n };
  await send(positions, "mint", { token0: path[0], token1: path[1], ...FULL_RANGE, ...amounts, ...common });
  const swap = { tokenIn: path[0], tokenOut: path[1], amountIn: one, amountOutMinimum: 0n, sqrtPriceLimitX96: 0n };
  await swapInConsecutiveBlocks(tokens[1], () => send(router, "exactInputSingle", { ...swap, ...common }));
});
