//! Walks through all accounts, or all of one's storage, in the trie's order.

use std::ops::Bound;

use alloy_primitives::{Address, B256, U256, keccak256};
use redb::{ReadOnlyTable, ReadableTable};

use super::Snapshot;
use super::state::{self, ORDER_BYTES};
use super::tables::{self, Blob};
use crate::{Account, LedgerError};

/// A value's RLP from each of some blocks on, oldest first, wherever it differs from the one before. Empty RLP is no value.
pub(crate) type Versions = Vec<(u64, Vec<u8>)>;

impl Snapshot {
    /// Gives `visit` each account that exists after block `number`.
    pub fn for_each_account<E: From<LedgerError>>(
        &self,
        number: u64,
        mut visit: impl FnMut(Address, Account) -> Result<(), E>,
    ) -> Result<(), E> {
        self.state(number)?;
        self.scan_accounts(&[number], |address, versions| visit(address, newest(&versions)?))
    }

    /// Gives `visit` each word of an account's storage that is not zero after block `number`.
    pub fn for_each_word<E: From<LedgerError>>(
        &self,
        address: Address,
        number: u64,
        mut visit: impl FnMut(B256, U256) -> Result<(), E>,
    ) -> Result<(), E> {
        self.state(number)?;
        self.scan_storage(address, &[number], |key, versions| visit(key, newest(&versions)?))
    }

    /// Those that exist after any of `blocks`, which rise.
    pub(crate) fn scan_accounts<E: From<LedgerError>>(
        &self,
        blocks: &[u64],
        mut visit: impl FnMut(Address, Versions) -> Result<(), E>,
    ) -> Result<(), E> {
        let table = self.read.open_table(tables::ACCOUNTS).map_err(LedgerError::from)?;
        scan(&table, &[], blocks, |name, versions| visit(Address::from_slice(name), versions))
    }

    pub(crate) fn scan_storage<E: From<LedgerError>>(
        &self,
        address: Address,
        blocks: &[u64],
        mut visit: impl FnMut(B256, Versions) -> Result<(), E>,
    ) -> Result<(), E> {
        let table = self.read.open_table(tables::STORAGE).map_err(LedgerError::from)?;
        scan(&table, address.as_slice(), blocks, |name, versions| visit(B256::from_slice(name), versions))
    }
}

fn newest<T: alloy_rlp::Decodable>(versions: &Versions) -> Result<T, LedgerError> {
    tables::decode("a row of the state", versions.last().map_or(&[], |(_, rlp)| rlp))
}

fn scan<E: From<LedgerError>>(
    table: &ReadOnlyTable<Blob, Blob>,
    prefix: &[u8],
    blocks: &[u64],
    mut visit: impl FnMut(&[u8], Versions) -> Result<(), E>,
) -> Result<(), E> {
    let name_start = prefix.len() + ORDER_BYTES;
    let mut next = subject_after(table, prefix, prefix)?;
    while let Some(first) = next.clone() {
        // The table orders only by the start of the hash.
        let mut tied = Vec::new();
        while let Some(subject) = next.take_if(|subject| subject[..name_start] == first[..name_start]) {
            next = subject_after(table, prefix, &state::history_key(&subject, u64::MAX))?;
            tied.push(subject);
        }
        tied.sort_by_cached_key(|subject| keccak256(&subject[name_start..]));
        for subject in tied {
            let versions = versions_of(table, &subject, blocks)?;
            if !versions.is_empty() {
                visit(&subject[name_start..], versions)?;
            }
        }
    }
    Ok(())
}

fn subject_after(
    table: &ReadOnlyTable<Blob, Blob>,
    prefix: &[u8],
    key: &[u8],
) -> Result<Option<Vec<u8>>, LedgerError> {
    let row = table.range((Bound::Excluded(key), Bound::Unbounded))?.next().transpose()?;
    Ok(row
        .map(|(key, _)| tables::split_key(key.value()).0.to_vec())
        .filter(|subject| subject.starts_with(prefix)))
}

fn versions_of(
    table: &ReadOnlyTable<Blob, Blob>,
    subject: &[u8],
    blocks: &[u64],
) -> Result<Versions, LedgerError> {
    let (mut versions, mut blocks) = (Versions::new(), blocks);
    while let Some(&last) = blocks.last()
        && let Some((since, rlp)) = state::last_row(table, subject, last)?
    {
        let earlier = blocks.partition_point(|block| *block < since);
        versions.insert(0, (blocks[earlier], rlp));
        blocks = &blocks[..earlier];
    }
    versions.dedup_by(|later, earlier| later.1 == earlier.1);
    versions.drain(..usize::from(versions.first().is_some_and(|(_, rlp)| rlp.is_empty())));
    Ok(versions)
}
