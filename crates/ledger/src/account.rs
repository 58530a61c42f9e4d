//! Accounts, as block 0 and the state hold them.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U256, keccak256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use alloy_trie::root::{state_root_unhashed, storage_root_unhashed};
use alloy_trie::{EMPTY_ROOT_HASH, TrieAccount};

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

    /// One that block 0 gave nothing but storage does not count. So no stored word ever has to be wiped, and the state's
    /// history relies on that.
    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// An account of block 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GenesisAccount {
    /// In wei.
    pub balance: U256,
    /// That of its first transaction.
    pub nonce: u64,
    /// Runtime code, not init code. Empty for a plain account.
    pub code: Bytes,
    /// Words by key. A zero is the same as no entry.
    pub storage: BTreeMap<B256, U256>,
}

/// The root of the state that has just these accounts.
pub fn state_root<'a>(accounts: impl IntoIterator<Item = (&'a Address, &'a GenesisAccount)>) -> B256 {
    state_root_unhashed(accounts.into_iter().map(
        |(address, GenesisAccount { balance, nonce, code, storage })| {
            let words =
                storage.iter().filter(|(_, value)| !value.is_zero()).map(|(key, value)| (*key, *value));
            let (storage_root, code_hash) = (storage_root_unhashed(words), keccak256(code));
            (*address, TrieAccount { nonce: *nonce, balance: *balance, storage_root, code_hash })
        },
    ))
}
