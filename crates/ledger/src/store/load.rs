//! Builds a whole state from values that come in the trie's order. Its time is linear, and its memory bounded.

use alloy_primitives::{Address, B256, keccak256};
use alloy_trie::{HashBuilder, Nibbles};
use redb::WriteTransaction;

use crate::LedgerError;
use crate::db::scan::Versions;
use crate::db::trie::{self, TrieId};
use crate::db::{Deferred, state, tables};

const CHUNK_LEAVES: usize = 1 << 12;

/// Writes the rows of one state, and the tries of its last block.
pub(super) struct Loader<'a> {
    write: &'a WriteTransaction,
    deferred: Deferred,
}

/// One trie, as of each of some blocks.
pub(super) struct Tries<'a> {
    id: TrieId,
    blocks: &'a [u64],
    /// Only the last block's nodes are stored.
    earlier: Vec<HashBuilder>,
    leaves: Vec<(B256, Vec<u8>)>,
    last_key: Option<B256>,
}

impl<'a> Tries<'a> {
    /// Of an account's storage, or else of the accounts. `blocks` rise, and are not empty.
    pub(super) fn new(owner: Option<Address>, blocks: &'a [u64]) -> Self {
        let earlier = blocks.iter().skip(1).map(|_| HashBuilder::default()).collect();
        Self {
            id: owner.map_or(TrieId::Accounts, TrieId::Storage),
            blocks,
            earlier,
            leaves: Vec::new(),
            last_key: None,
        }
    }

    /// Whether [`Loader::add`] may be given this.
    pub(super) fn takes(&self, name: &[u8], versions: &Versions) -> bool {
        self.last_key < Some(keccak256(name))
            && versions.first().is_some_and(|(_, rlp)| !rlp.is_empty())
            && versions.is_sorted_by(|(earlier, _), (later, _)| earlier < later)
            && versions.iter().all(|(block, _)| self.blocks.contains(block))
    }
}

/// The RLP after `block`.
pub(super) fn version_at(versions: &Versions, block: u64) -> &[u8] {
    versions.iter().rfind(|(since, _)| *since <= block).map_or(&[], |(_, rlp)| rlp)
}

impl<'a> Loader<'a> {
    pub(super) fn new(write: &'a WriteTransaction) -> Result<Self, LedgerError> {
        tables::create(write)?;
        Ok(Self { write, deferred: Deferred::default() })
    }

    /// `name` is an address, or a storage key.
    pub(super) fn add(
        &mut self,
        tries: &mut Tries<'_>,
        name: &[u8],
        versions: Versions,
    ) -> Result<(), LedgerError> {
        let key = keccak256(name);
        tries.last_key = Some(key);
        for (index, &block) in tries.blocks.iter().enumerate() {
            match (version_at(&versions, block), tries.earlier.get_mut(index)) {
                ([], _) => {}
                (rlp, Some(builder)) => builder.add_leaf(Nibbles::unpack(key), rlp),
                (rlp, None) => tries.leaves.push((key, rlp.to_vec())),
            }
        }
        let (rows, subject) = match tries.id {
            TrieId::Accounts => {
                (&mut self.deferred.accounts, state::account_subject(Address::from_slice(name)))
            }
            TrieId::Storage(owner) => {
                (&mut self.deferred.storage, state::storage_subject(owner, B256::from_slice(name)))
            }
        };
        versions
            .into_iter()
            .for_each(|(block, rlp)| rows.set(state::history_key(&subject, block), Some(rlp)));
        if tries.leaves.len() >= CHUNK_LEAVES {
            self.store_leaves(tries)?;
        }
        if self.deferred.is_full() {
            std::mem::take(&mut self.deferred).write(self.write)?;
        }
        Ok(())
    }

    /// The root as of each of its blocks.
    pub(super) fn roots(&mut self, mut tries: Tries<'_>) -> Result<Vec<B256>, LedgerError> {
        let last = self.store_leaves(&mut tries)?;
        Ok(tries.earlier.iter_mut().map(HashBuilder::root).chain([last]).collect())
    }

    pub(super) fn add_code(&mut self, code: &[u8]) -> Result<B256, LedgerError> {
        let hash = keccak256(code);
        self.write.open_table(tables::CODE)?.insert(&hash.0, code)?;
        Ok(hash)
    }

    pub(super) fn finish(self) -> Result<(), LedgerError> {
        self.deferred.write(self.write)
    }

    fn store_leaves(&mut self, tries: &mut Tries<'_>) -> Result<B256, LedgerError> {
        let nodes = self.write.open_table(tables::TRIE_NODES)?;
        trie::update(&nodes, &mut self.deferred.trie_nodes, tries.id, std::mem::take(&mut tries.leaves))
    }
}
