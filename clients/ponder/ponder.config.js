import { createConfig } from "ponder";

const { rpc, chainId, abi, address } = JSON.parse(process.env.INDEXED);

export default createConfig({
  chains: { bcube: { id: chainId, rpc, pollingInterval: 250 } },
  contracts: { Workload: { chain: "bcube", abi, address, includeCallTraces: true, startBlock: 0 } },
});
