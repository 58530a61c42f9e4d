//! Merkle proofs of the state, as in EIP-1186.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};

use super::trie::{self, TrieId};
use super::{Snapshot, tables};
use crate::{Account, LedgerError};

/// An account, and the trie nodes that tie it to a state root.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccountProof {
    /// Empty if it does not exist, and `nodes` then prove that.
    pub account: Account,
    /// From the state root down.
    pub nodes: Vec<Bytes>,
    /// One for each key that was asked for, in that order.
    pub storage: Vec<StorageProof>,
}

/// A word of storage, and the trie nodes that tie it to its account.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StorageProof {
    /// As it was asked for. The trie holds it under its hash.
    pub key: B256,
    /// Zero if nothing is stored there.
    pub value: U256,
    /// From the account's storage root down.
    pub nodes: Vec<Bytes>,
}

impl Snapshot {
    /// `None` if the state has changed since block `number`: only the head's tries are kept.
    pub fn proof(
        &self,
        address: Address,
        keys: &[B256],
        number: u64,
    ) -> Result<Option<AccountProof>, LedgerError> {
        if self.existing_header(number)?.state_root != self.head()?.state_root {
            return Ok(None);
        }
        let (state, table) = (self.state(number)?, self.read.open_table(tables::TRIE_NODES)?);
        let prove_slot = |&key: &B256| {
            let nodes = trie::prove(&table, TrieId::Storage(address), keccak256(key))?;
            Ok(StorageProof { key, value: state.storage(address, key)?, nodes })
        };
        Ok(Some(AccountProof {
            account: state.account(address)?.unwrap_or_default(),
            nodes: trie::prove(&table, TrieId::Accounts, keccak256(address))?,
            storage: keys.iter().map(prove_slot).collect::<Result<_, LedgerError>>()?,
        }))
    }
}
