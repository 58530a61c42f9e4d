//! Transactions whose blocks were discarded, until they execute again.

use alloy_primitives::{Bytes, keccak256};
use redb::ReadableTable;

use super::Store;
use crate::LedgerError;
use crate::db::{Snapshot, tables};

impl Store {
    pub(crate) fn add_returned(&self, transactions: &[Bytes]) -> Result<(), LedgerError> {
        let write = self.begin_write()?;
        let mut table = write.open_table(tables::RETURNED)?;
        for raw in transactions {
            table.insert(&keccak256(raw).0, raw.as_ref())?;
        }
        drop(table);
        self.checkpoint(write)
    }

    pub(crate) fn remove_returned(&self, transactions: &[Bytes]) -> Result<(), LedgerError> {
        if transactions.is_empty() {
            return Ok(());
        }
        let write = self.begin_write()?;
        let mut table = write.open_table(tables::RETURNED)?;
        for raw in transactions {
            table.remove(&keccak256(raw).0)?;
        }
        drop(table);
        self.checkpoint(write)
    }
}

impl Snapshot {
    pub(crate) fn returned(&self) -> Result<Vec<Bytes>, LedgerError> {
        let table = self.read.open_table(tables::RETURNED)?;
        table.iter()?.map(|row| Ok(Bytes::copy_from_slice(row?.1.value()))).collect()
    }
}
