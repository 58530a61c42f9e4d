//! Merkle proofs of the state, as in EIP-1186.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};

use super::trie::{self, TrieId};
use super::{Account, Snapshot, tables};
use crate::LedgerError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AccountProof {
    pub account: Account,
    /// From the state root down.
    pub nodes: Vec<Bytes>,
    pub storage: Vec<StorageProof>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StorageProof {
    pub key: B256,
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
