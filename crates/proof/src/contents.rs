//! Checks an account, its storage or a receipt against a proven block.

use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U64, U256, keccak256};
use alloy_trie::proof::{ProofRetainer, verify_proof};
use alloy_trie::{EMPTY_ROOT_HASH, HashBuilder, Nibbles, TrieAccount};
use serde::{Deserialize, Serialize};

use crate::ProvenBlock;
use crate::error::{ProofError, Result, ensure};

/// The result of `eth_getProof`, as in EIP-1186.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are the standard's")]
pub struct AccountProof {
    pub address: Address,
    pub nonce: U64,
    pub balance: U256,
    pub storage_hash: B256,
    pub code_hash: B256,
    pub account_proof: Vec<Bytes>,
    pub storage_proof: Vec<StorageProof>,
}

/// One word of an [`AccountProof`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are the standard's")]
pub struct StorageProof {
    pub key: U256,
    pub value: U256,
    pub proof: Vec<Bytes>,
}

/// The result of `bcube_getReceiptProof`. A receipt does not name its transaction, so both are proven.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReceiptProof {
    /// The number of their block.
    pub block: u64,
    /// Their place in it.
    pub index: u64,
    /// In the encoding of EIP-2718, whose hash names it.
    pub transaction: Bytes,
    /// In the same encoding.
    pub receipt: Bytes,
    /// From the block's root of transactions down.
    pub transaction_proof: Vec<Bytes>,
    /// From its root of receipts down.
    pub receipt_proof: Vec<Bytes>,
}

impl ReceiptProof {
    /// Takes all the block's transactions and receipts. `None` if `index` is beyond them.
    pub fn new(block: u64, index: usize, transactions: &[Bytes], receipts: &[Bytes]) -> Option<Self> {
        Some(Self {
            block,
            index: index as u64,
            transaction: transactions.get(index)?.clone(),
            receipt: receipts.get(index)?.clone(),
            transaction_proof: prove_item(transactions, index),
            receipt_proof: prove_item(receipts, index),
        })
    }
}

impl ProvenBlock {
    /// Checks that the account and each word of storage were as `proof` says after this block.
    pub fn check_account(&self, proof: &AccountProof) -> Result<()> {
        let &AccountProof { address, nonce, balance, storage_hash: storage_root, code_hash, .. } = proof;
        let account = TrieAccount { nonce: nonce.to(), balance, storage_root, code_hash };
        let is_empty = (account.nonce, balance, storage_root, code_hash)
            == (0, U256::ZERO, EMPTY_ROOT_HASH, KECCAK256_EMPTY);
        let holds =
            |value| has_value(self.header.state_root, keccak256(address), value, &proof.account_proof);
        ensure(holds(Some(alloy_rlp::encode(account))) || (is_empty && holds(None)), || {
            format!(
                "account {address} was not so after block {}; is its proof of that block?",
                self.header.number
            )
        })?;
        proof.storage_proof.iter().try_for_each(|StorageProof { key, value, proof }| {
            let stored = (!value.is_zero()).then(|| alloy_rlp::encode(value));
            ensure(has_value(storage_root, keccak256(B256::from(*key)), stored, proof), || {
                format!("storage slot {key:#x} of {address} did not hold {value:#x}")
            })
        })
    }

    /// Checks that this block has the transaction, with that receipt. Returns the transaction's hash.
    pub fn check_receipt(&self, proof: &ReceiptProof) -> Result<B256> {
        let (header, key) = (&self.header, alloy_rlp::encode(proof.index));
        ensure(proof.block == header.number, || {
            format!("the receipt is of block {}, and the proof of block {}", proof.block, header.number)
        })?;
        let is_true =
            has_value(
                header.transactions_root,
                &key,
                Some(proof.transaction.to_vec()),
                &proof.transaction_proof,
            ) && has_value(header.receipts_root, &key, Some(proof.receipt.to_vec()), &proof.receipt_proof);
        (is_true.then(|| keccak256(&proof.transaction)))
            .ok_or_else(|| ProofError::Inconsistent(format!("block {} has no such receipt", header.number)))
    }
}

fn has_value(root: B256, key: impl AsRef<[u8]>, value: Option<Vec<u8>>, nodes: &[Bytes]) -> bool {
    verify_proof(root, Nibbles::unpack(key.as_ref()), value, nodes).is_ok()
}

fn prove_item(items: &[Bytes], index: usize) -> Vec<Bytes> {
    let key = |index: usize| Nibbles::unpack(alloy_rlp::encode(index));
    let mut leaves = Vec::from_iter(items.iter().enumerate().map(|(index, item)| (key(index), item)));
    leaves.sort_unstable_by_key(|(key, _)| *key);
    let mut trie = HashBuilder::default().with_proof_retainer(ProofRetainer::new(vec![key(index)]));
    leaves.into_iter().for_each(|(key, item)| trie.add_leaf(key, item));
    trie.root();
    trie.take_proof_nodes().into_nodes_sorted().into_iter().map(|(_, node)| node).collect()
}
