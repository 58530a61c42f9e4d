//! Accounts, storage and code by block number. A value is stored once, under the block that set it.

use std::collections::BTreeMap;
use std::sync::Arc;

use alloy_primitives::map::{AddressMap, B256Map};
use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U256, keccak256};
use alloy_rlp::Decodable;
use redb::{ReadOnlyTable, ReadTransaction, ReadableTable, WriteTransaction};

use super::changed_keys;
use super::deferred::Deferred;
use super::tables::{self, Blob, BlockRow, Hash};
use super::trie::{self, TrieId};
use crate::registry::StoredState;
use crate::{Account, LedgerError, REGISTRY_ADDRESS};

/// So much of a hash comes before an address or a storage key.
pub(crate) const ORDER_BYTES: usize = 4;

/// The state after one block.
pub(crate) struct State {
    number: u64,
    accounts: ReadOnlyTable<Blob, Blob>,
    storage: ReadOnlyTable<Blob, Blob>,
    code: ReadOnlyTable<Hash, Blob>,
    blocks: ReadOnlyTable<u64, BlockRow>,
    uncommitted: Arc<Uncommitted>,
}

impl State {
    pub(super) fn new(read: &ReadTransaction, number: u64) -> Result<Self, LedgerError> {
        Ok(Self {
            number,
            accounts: read.open_table(tables::ACCOUNTS)?,
            storage: read.open_table(tables::STORAGE)?,
            code: read.open_table(tables::CODE)?,
            blocks: read.open_table(tables::BLOCKS)?,
            uncommitted: Arc::default(),
        })
    }

    /// The state after the blocks that follow this one.
    pub(crate) fn under(self, uncommitted: Arc<Uncommitted>) -> Self {
        Self { uncommitted, ..self }
    }

    pub(crate) fn account(&self, address: Address) -> Result<Option<Account>, LedgerError> {
        if let Some(account) = self.uncommitted.changes.accounts.get(&address) {
            return Ok(*account);
        }
        read_account(&self.accounts, address, self.number)
    }

    pub(crate) fn storage(&self, address: Address, key: B256) -> Result<U256, LedgerError> {
        if let Some(value) =
            self.uncommitted.changes.storage.get(&address).and_then(|storage| storage.get(&key))
        {
            return Ok(*value);
        }
        Ok(read_history(&self.storage, &storage_subject(address, key), self.number)?.unwrap_or_default())
    }

    pub(crate) fn code(&self, hash: B256) -> Result<Bytes, LedgerError> {
        if let Some(code) = self.uncommitted.changes.code.get(&hash) {
            return Ok(code.clone());
        }
        if hash == KECCAK256_EMPTY {
            return Ok(Bytes::new());
        }
        let code =
            self.code.get(&hash.0)?.ok_or_else(|| LedgerError::Damaged(format!("code {hash} is missing")))?;
        Ok(Bytes::copy_from_slice(code.value()))
    }

    pub(crate) fn block_hash(&self, number: u64) -> Result<B256, LedgerError> {
        if let Some(hash) = self.uncommitted.block_hashes.get(&number) {
            return Ok(*hash);
        }
        let row = self
            .blocks
            .get(number)?
            .ok_or_else(|| LedgerError::Damaged(format!("block {number} is missing")))?;
        Ok(row.value().0.into())
    }
}

impl StoredState for State {
    fn contract_word(&self, key: B256) -> Result<U256, LedgerError> {
        self.storage(REGISTRY_ADDRESS, key)
    }

    fn balance(&self, address: Address) -> Result<U256, LedgerError> {
        Ok(self.account(address)?.unwrap_or_default().balance)
    }
}

pub(super) fn read_account(
    accounts: &ReadOnlyTable<Blob, Blob>,
    address: Address,
    number: u64,
) -> Result<Option<Account>, LedgerError> {
    read_history(accounts, &account_subject(address), number)
}

fn read_history<T: Decodable>(
    table: &ReadOnlyTable<Blob, Blob>,
    subject: &[u8],
    number: u64,
) -> Result<Option<T>, LedgerError> {
    let row = last_row(table, subject, number)?.filter(|(_, row)| !row.is_empty());
    row.map(|(_, row)| tables::decode("a row of the state", &row)).transpose()
}

/// The last block up to `number` that gave `subject` a value, and that value's RLP. An empty one marks a deletion.
pub(crate) fn last_row(
    table: &impl ReadableTable<Blob, Blob>,
    subject: &[u8],
    number: u64,
) -> Result<Option<(u64, Vec<u8>)>, LedgerError> {
    let newest = history_key(subject, number);
    let row = table.range(subject..=newest.as_slice())?.next_back().transpose()?;
    Ok(row.map(|(key, row)| (tables::split_key(key.value()).1, tables::lengthen(row.value()).into_owned())))
}

pub(crate) fn history_key(subject: &[u8], number: u64) -> Vec<u8> {
    [subject, &number.to_be_bytes()].concat()
}

pub(crate) fn account_subject(address: Address) -> Vec<u8> {
    [&keccak256(address)[..ORDER_BYTES], address.as_slice()].concat()
}

pub(crate) fn storage_subject(address: Address, key: B256) -> Vec<u8> {
    [address.as_slice(), &keccak256(key)[..ORDER_BYTES], key.as_slice()].concat()
}

/// The blocks of a batch so far, which no read of the database sees.
#[derive(Clone, Default)]
pub(crate) struct Uncommitted {
    changes: Changes,
    block_hashes: BTreeMap<u64, B256>,
}

impl Uncommitted {
    pub(crate) fn add(&mut self, number: u64, hash: B256, written: Changes) {
        self.block_hashes.insert(number, hash);
        self.changes.accounts.extend(written.accounts);
        self.changes.code.extend(written.code);
        for (address, storage) in written.storage {
            self.changes.storage.entry(address).or_default().extend(storage);
        }
    }

    /// Each changed account as it now reads.
    pub(crate) fn accounts(&self) -> impl Iterator<Item = (Address, Account)> {
        self.changes.accounts.iter().map(|(address, account)| (*address, account.unwrap_or_default()))
    }
}

/// What one block did to the state.
#[derive(Clone, Default)]
pub(crate) struct Changes {
    /// `None` deletes. Storage roots are the parent block's until the changes are written.
    pub accounts: AddressMap<Option<Account>>,
    /// Every address here is in `accounts` too.
    pub storage: AddressMap<B256Map<U256>>,
    pub code: B256Map<Bytes>,
}

impl Changes {
    /// How many rows of history they take.
    pub(crate) fn rows(&self) -> usize {
        self.accounts.len() + self.storage.values().map(B256Map::len).sum::<usize>()
    }

    /// Stores the changes as block `number`'s, and returns the new state root.
    pub(crate) fn write(
        &mut self,
        write: &WriteTransaction,
        deferred: &mut Deferred,
        number: u64,
    ) -> Result<B256, LedgerError> {
        changed_keys::write(
            write,
            number,
            self.accounts.keys().map(|address| (*address, self.storage.get(address))),
        )?;
        let mut code_table = write.open_table(tables::CODE)?;
        for (hash, code) in &self.code {
            code_table.insert(&hash.0, code.as_ref())?;
        }

        let nodes = write.open_table(tables::TRIE_NODES)?;
        let mut account_leaves = Vec::with_capacity(self.accounts.len());
        for (&address, account) in &mut self.accounts {
            if let (Some(account), Some(storage)) = (account.as_mut(), self.storage.get(&address)) {
                let mut leaves = Vec::with_capacity(storage.len());
                for (&key, value) in storage {
                    let row = if value.is_zero() { Vec::new() } else { alloy_rlp::encode(value) };
                    let place = history_key(&storage_subject(address, key), number);
                    deferred.storage.set(place, Some(row.clone()));
                    leaves.push((keccak256(key), row));
                }
                account.storage_root =
                    trie::update(&nodes, &mut deferred.trie_nodes, TrieId::Storage(address), leaves)?;
            }
            let row = account.map(alloy_rlp::encode).unwrap_or_default();
            deferred.accounts.set(history_key(&account_subject(address), number), Some(row.clone()));
            account_leaves.push((keccak256(address), row));
        }
        trie::update(&nodes, &mut deferred.trie_nodes, TrieId::Accounts, account_leaves)
    }
}
