//! Merkle proofs of the state, as in EIP-1186.

use alloy_primitives::{Address, B256, Bytes, U256, keccak256};

use super::deferred::Rows;
use super::trie::{self, TrieId};
use super::{Snapshot, changed_keys, tables};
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
    /// Only the head's tries are kept, so for an earlier block this takes time in proportion to what has changed since.
    /// `None` past [`MAX_PROOF_AGE_BLOCKS`](crate::MAX_PROOF_AGE_BLOCKS) or
    /// [`MAX_PROOF_CHANGES`](crate::MAX_PROOF_CHANGES).
    pub fn proof(
        &self,
        address: Address,
        keys: &[B256],
        number: u64,
    ) -> Result<Option<AccountProof>, LedgerError> {
        let (state_root, head) = (self.existing_header(number)?.state_root, self.head()?);
        let (state, table) = (self.state(number)?, self.read.open_table(tables::TRIE_NODES)?);
        let (account, mut undone) = (state.account(address)?.unwrap_or_default(), Rows::default());
        if state_root != head.state_root {
            let Some(changed) = changed_keys::since(&self.read, number, head.number, address)? else {
                return Ok(None);
            };
            let old_account = |it: Address| {
                Ok((keccak256(it), state.account(it)?.map(alloy_rlp::encode).unwrap_or_default()))
            };
            let old_word = |key: B256| {
                let value = Some(state.storage(address, key)?).filter(|value| !value.is_zero());
                Ok((keccak256(key), value.map(alloy_rlp::encode).unwrap_or_default()))
            };
            let accounts =
                changed.accounts.into_iter().map(old_account).collect::<Result<_, LedgerError>>()?;
            let words = changed.storage.into_iter().map(old_word).collect::<Result<_, LedgerError>>()?;
            if trie::update(&table, &mut undone, TrieId::Accounts, accounts)? != state_root
                || trie::update(&table, &mut undone, TrieId::Storage(address), words)? != account.storage_root
            {
                return Err(LedgerError::Damaged(format!(
                    "its history does not lead to the state of block {number}"
                )));
            }
        }
        let prove_slot = |&key: &B256| {
            let nodes = trie::prove(&table, &undone, TrieId::Storage(address), keccak256(key))?;
            Ok(StorageProof { key, value: state.storage(address, key)?, nodes })
        };
        Ok(Some(AccountProof {
            account,
            nodes: trie::prove(&table, &undone, TrieId::Accounts, keccak256(address))?,
            storage: keys.iter().map(prove_slot).collect::<Result<_, LedgerError>>()?,
        }))
    }
}
