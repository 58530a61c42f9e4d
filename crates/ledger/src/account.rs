//! Accounts, as block 0 and the state hold them.

use std::collections::BTreeMap;

use alloy_primitives::{B256, Bytes, KECCAK256_EMPTY, U256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use alloy_trie::EMPTY_ROOT_HASH;

/// An account, with the fields and the encoding of Ethereum's state trie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, RlpEncodable, RlpDecodable)]
pub struct Account {
    /// The nonce that its next transaction must have.
    pub nonce: u64,
    /// In wei.
    pub balance: U256,
    /// The root of its storage trie: the empty trie's, if it stores nothing.
    pub storage_root: B256,
    /// The Keccak-256 hash of its code: that of no bytes, if it has none.
    pub code_hash: B256,
}

impl Default for Account {
    fn default() -> Self {
        Self { nonce: 0, balance: U256::ZERO, storage_root: EMPTY_ROOT_HASH, code_hash: KECCAK256_EMPTY }
    }
}

impl Account {
    pub(crate) fn has_code(&self) -> bool {
        self.code_hash != KECCAK256_EMPTY
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.nonce == 0 && self.balance.is_zero() && !self.has_code()
    }
}

/// An account of block 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GenesisAccount {
    /// In wei.
    pub balance: U256,
    /// Must be above 0 if the account has storage but no code.
    pub nonce: u64,
    /// Runtime code, not init code. Empty for a plain account.
    pub code: Bytes,
    /// Words by key. A zero is the same as no entry.
    pub storage: BTreeMap<B256, U256>,
}
