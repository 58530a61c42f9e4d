// EthereumJS recomputes the node's hashes and roots, and verifies its proofs.

import assert from "node:assert/strict";
import { before, describe, test } from "node:test";
import { createBlockFromRLP, createBlockFromRPC, genTransactionsTrieRoot } from "@ethereumjs/block";
import { createCustomCommon, Hardfork, Mainnet } from "@ethereumjs/common";
import { MerklePatriciaTrie, verifyMerkleProof } from "@ethereumjs/mpt";
import { RLP } from "@ethereumjs/rlp";
import { bytesToHex, hexToBytes, KECCAK256_NULL_S, KECCAK256_RLP_S, setLengthLeft } from "@ethereumjs/util";
import { Bloom, encodeReceipt } from "@ethereumjs/vm";
import { keccak256 } from "ethers";
import { seat } from "../support/devnet.js";
import { hex } from "../support/rpc.js";
import { cellSlot, workload } from "../support/workload.js";

const account = seat("commitments");
const { rpc, chainId } = account;
const common = createCustomCommon({ chainId }, Mainnet, { hardfork: Hardfork.Osaka });
const { transactions, contracts, payees } = await workload(account, "commitments");
const blocks = [];

function bloom(logs) {
  const filter = new Bloom();
  for (const item of logs.flatMap(({ address, topics }) => [address, ...topics])) filter.add(hexToBytes(item));
  return filter.bitvector;
}

function encode({ type, status, cumulativeGasUsed, logs }) {
  const receipt = {
    status: Number(status),
    cumulativeBlockGasUsed: BigInt(cumulativeGasUsed),
    bitvector: bloom(logs),
    logs: logs.map(({ address, topics, data }) => [hexToBytes(address), topics.map(hexToBytes), hexToBytes(data)]),
  };
  return encodeReceipt(receipt, Number(type));
}

/** The value that `proof` shows for `key` under `root`, or null if it shows that there is none. A false proof throws. */
async function proven(root, key, proof) {
  if (root === KECCAK256_RLP_S) return null;
  // The library takes the first node for the root.
  assert.equal(keccak256(proof[0]), root);
  const value = await verifyMerkleProof(key, proof.map(hexToBytes), { useKeyHashing: true });
  return value && bytesToHex(value);
}

/** Asks for a proof at the head, and finds the state root of its block, as the head moves on meanwhile. */
async function prove(address, slots) {
  const first = Number(await rpc.call("eth_blockNumber"));
  const proof = await rpc.call("eth_getProof", address, slots, "latest");
  const last = Number(await rpc.call("eth_blockNumber"));
  for (let number = first; number <= last; number++) {
    const { stateRoot } = await rpc.call("eth_getBlockByNumber", hex(number), false);
    if (stateRoot === keccak256(proof.accountProof[0])) return { ...proof, stateRoot };
  }
  assert.fail(`the proof starts at no state root of blocks ${first} to ${last}`);
}

async function verify({ stateRoot, address, accountProof, nonce, balance, storageHash, codeHash, storageProof }) {
  const exists = nonce !== "0x0" || balance !== "0x0";
  const leaf = exists ? bytesToHex(RLP.encode([BigInt(nonce), BigInt(balance), storageHash, codeHash])) : null;
  assert.equal(await proven(stateRoot, hexToBytes(address), accountProof), leaf);
  for (const { key, value, proof } of storageProof) {
    const stored = value === "0x0" ? null : bytesToHex(RLP.encode(BigInt(value)));
    assert.equal(
      await proven(exists ? storageHash : KECCAK256_RLP_S, setLengthLeft(hexToBytes(key), 32), proof),
      stored,
    );
  }
}

describe("EthereumJS", () => {
  before(async () => {
    const receipts = await rpc.receipts(await rpc.send(transactions.map(({ raw }) => raw)));
    // From genesis on, so empty blocks and the other clients' transactions are among them.
    for (let number = 0; number <= Number(receipts.at(-1).blockNumber); number++) {
      const json = await rpc.call("eth_getBlockByNumber", hex(number), true);
      blocks.push({ json, block: createBlockFromRPC(json, [], { common }) });
    }
  });

  test("recomputes each block's hash and size", () => {
    for (const [number, { json, block }] of blocks.entries()) {
      assert.equal(bytesToHex(block.hash()), json.hash);
      assert.equal(block.serialize().length, Number(json.size));
      if (number > 0) assert.equal(json.parentHash, blocks[number - 1].json.hash);
    }
  });

  test("recomputes transaction hashes, senders and roots", async () => {
    for (const { json, block } of blocks) {
      assert.deepEqual(
        block.transactions.map((transaction) => [
          bytesToHex(transaction.hash()),
          transaction.getSenderAddress().toString(),
        ]),
        json.transactions.map(({ hash, from }) => [hash, from]),
      );
      assert.equal(bytesToHex(await genTransactionsTrieRoot(block.transactions)), json.transactionsRoot);
    }
  });

  test("recomputes receipt roots and blooms", async () => {
    for (const { json } of blocks) {
      const receipts = await rpc.call("eth_getBlockReceipts", json.hash);
      const trie = new MerklePatriciaTrie();
      for (const [index, receipt] of receipts.entries()) await trie.put(RLP.encode(index), encode(receipt));
      assert.equal(bytesToHex(trie.root()), json.receiptsRoot);
      assert.equal(bytesToHex(bloom(receipts.flatMap(({ logs }) => logs))), json.logsBloom);
    }
  });

  test("encodes headers, blocks, receipts and transactions as the raw methods do", async () => {
    for (const { json, block } of blocks) {
      assert.equal(await rpc.call("debug_getRawHeader", json.number), bytesToHex(block.header.serialize()));
      const raw = await rpc.call("debug_getRawBlock", json.number);
      assert.equal(raw, bytesToHex(block.serialize()));
      assert.equal(bytesToHex(createBlockFromRLP(hexToBytes(raw), { common }).hash()), json.hash);
      const receipts = await rpc.call("eth_getBlockReceipts", json.number);
      assert.deepEqual(await rpc.call("debug_getRawReceipts", json.number), receipts.map(encode).map(bytesToHex));
      for (const [index, { hash }] of json.transactions.slice(0, 8).entries()) {
        const expected = bytesToHex(block.transactions[index].serialize());
        assert.equal(await rpc.call("eth_getRawTransactionByHash", hash), expected);
        assert.equal(await rpc.call("debug_getRawTransaction", hash), expected);
        assert.equal(await rpc.call("eth_getRawTransactionByBlockHashAndIndex", json.hash, hex(index)), expected);
        assert.equal(await rpc.call("eth_getRawTransactionByBlockNumberAndIndex", json.number, hex(index)), expected);
      }
    }
  });

  test("verifies an account's proof", async () => {
    const proof = await prove(account.address, [cellSlot(0)]);
    assert.deepEqual([Number(proof.nonce), proof.codeHash], [transactions.length, KECCAK256_NULL_S]);
    assert.equal(proof.balance, await rpc.call("eth_getBalance", account.address, "latest"));
    await verify(proof);
  });

  test("verifies a contract's proof, with a slot that is set, one cleared and one never written", async () => {
    const proof = await prove(contracts[0], [100, 101, 102].map(cellSlot));
    assert.deepEqual(
      proof.storageProof.map(({ value }) => value !== "0x0"),
      [true, false, false],
    );
    assert.equal(proof.codeHash, keccak256(await rpc.call("eth_getCode", contracts[0], "latest")));
    await verify(proof);
  });

  test("verifies that accounts are absent", async () => {
    for (const payee of payees) {
      const proof = await prove(keccak256(payee).slice(0, 42), [cellSlot(0)]);
      assert.deepEqual([proof.nonce, proof.balance], ["0x0", "0x0"]);
      await verify(proof);
    }
  });

  test("refuses a proof that was changed or cut short", async () => {
    const proof = await prove(contracts[0], [cellSlot(100)]);
    await assert.rejects(verify({ ...proof, nonce: hex(Number(proof.nonce) + 1) }));
    await assert.rejects(verify({ ...proof, storageProof: [{ ...proof.storageProof[0], value: "0x1" }] }));
    await assert.rejects(
      verify({
        ...proof,
        nonce: "0x0",
        balance: "0x0",
        accountProof: proof.accountProof.slice(0, -1),
        storageProof: [],
      }),
    );
  });
});
