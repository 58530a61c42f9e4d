//! Rows that land all over their tables. They wait here and are written in order, so that the blocks of one
//! commit visit each page once between them.

use std::collections::HashMap;

use redb::{ReadableTable, Table, WriteTransaction};

use super::tables::{self, Blob};
use crate::LedgerError;

/// Past this, the rows are written before the next block.
const MOST_BYTES: usize = 32 << 20;
/// What a row takes in memory, beside its bytes.
const OVERHEAD_BYTES: usize = 96;

#[derive(Default)]
pub(crate) struct Deferred {
    pub accounts: Rows,
    pub storage: Rows,
    pub trie_nodes: Rows,
    pub transaction_places: Vec<[u8; 20]>,
}

/// The changes to one table whose values are RLP.
#[derive(Default)]
pub(crate) struct Rows {
    /// `None` removes.
    rows: HashMap<Vec<u8>, Option<Vec<u8>>>,
    bytes: usize,
}

impl Deferred {
    pub(crate) fn is_full(&self) -> bool {
        self.accounts.bytes + self.storage.bytes + self.trie_nodes.bytes > MOST_BYTES
    }

    pub(crate) fn write(mut self, write: &WriteTransaction) -> Result<(), LedgerError> {
        self.accounts.write(&mut write.open_table(tables::ACCOUNTS)?)?;
        self.storage.write(&mut write.open_table(tables::STORAGE)?)?;
        self.trie_nodes.write(&mut write.open_table(tables::TRIE_NODES)?)?;
        let mut places = write.open_table(tables::TRANSACTION_PLACES)?;
        self.transaction_places.sort_unstable();
        for key in self.transaction_places {
            places.insert(&key, ())?;
        }
        Ok(())
    }
}

impl Rows {
    pub(crate) fn set(&mut self, key: Vec<u8>, value: Option<Vec<u8>>) {
        let key_bytes = OVERHEAD_BYTES + key.len();
        let bytes_of = |value: &Option<Vec<u8>>| key_bytes + value.as_ref().map_or(0, Vec::capacity);
        let value = value.map(tables::shorten);
        self.bytes += bytes_of(&value);
        self.bytes -= self.rows.insert(key, value).map_or(0, |old| bytes_of(&old));
    }

    /// Reads the row that `table` would have with these changes.
    pub(crate) fn read<T>(
        &self,
        table: &impl ReadableTable<Blob, Blob>,
        key: &[u8],
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<Option<T>, LedgerError> {
        Ok(match self.rows.get(key) {
            Some(changed) => changed.as_deref().map(|row| read(&tables::lengthen(row))),
            None => table.get(key)?.map(|row| read(&tables::lengthen(row.value()))),
        })
    }

    pub(crate) fn write(self, table: &mut Table<Blob, Blob>) -> Result<(), LedgerError> {
        let mut rows: Vec<_> = self.rows.into_iter().collect();
        rows.sort_unstable_by(|(first, _), (second, _)| first.cmp(second));
        for (key, value) in rows {
            match value {
                Some(value) => table.insert(key.as_slice(), value.as_slice())?,
                None => table.remove(key.as_slice())?,
            };
        }
        Ok(())
    }
}
