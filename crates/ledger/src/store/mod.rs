//! The database: opening it, and one commit for each slot.

mod snapshot;
mod state;
mod tables;
mod trie;

use std::path::Path;
use std::sync::Arc;

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::B256;
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, TableError, WriteTransaction};

pub use snapshot::{Snapshot, StoredSlot};
pub use state::Account;
pub(crate) use state::{Changes, State};
pub(crate) use tables::TransactionRow;

use crate::execute::ExecutedBlock;
use crate::{ChainConfig, ConfirmedSlot, LedgerError, block};

/// `redb`'s default is 1 GiB. The operating system caches the file too.
const CACHE_BYTES: usize = 32 << 20;

pub(crate) struct Store {
    database: Database,
    config: Arc<ChainConfig>,
}

impl Store {
    pub fn open(file: &Path, config: ChainConfig) -> Result<Self, LedgerError> {
        let database =
            Database::builder().set_cache_size(CACHE_BYTES).create(file).map_err(|error| match error {
                DatabaseError::DatabaseAlreadyOpen => LedgerError::InUse { file: file.into() },
                error => LedgerError::Open { file: file.into(), cause: error.to_string() },
            })?;
        let store = Self { database, config: Arc::new(config) };
        if store.database.begin_read()?.list_tables()?.next().is_none() {
            store.commit_genesis()?;
        }
        store.check_identity(file)?;
        Ok(store)
    }

    fn check_identity(&self, file: &Path) -> Result<(), LedgerError> {
        let foreign = || LedgerError::Open { file: file.into(), cause: "it is not a BCube ledger".into() };
        let read = self.database.begin_read()?;
        let found = match read.open_table(tables::FORMAT) {
            Err(TableError::TableDoesNotExist(_)) => return Err(foreign()),
            table => table?.get(())?.ok_or_else(foreign)?.value(),
        };
        if found != tables::VERSION {
            return Err(LedgerError::Version { file: file.into(), found, supported: tables::VERSION });
        }
        let found = B256::from(read.open_table(tables::NETWORK)?.get(())?.ok_or_else(foreign)?.value());
        if found != self.config.network {
            return Err(LedgerError::OtherNetwork {
                file: file.into(),
                found,
                expected: self.config.network,
            });
        }
        Ok(())
    }

    pub fn config(&self) -> &ChainConfig {
        &self.config
    }

    pub fn snapshot(&self) -> Result<Snapshot, LedgerError> {
        Ok(Snapshot::new(self.database.begin_read()?, self.config.clone()))
    }

    fn commit_genesis(&self) -> Result<(), LedgerError> {
        self.commit(|write| {
            write.open_table(tables::FORMAT)?.insert((), tables::VERSION)?;
            write.open_table(tables::NETWORK)?.insert((), &self.config.network.0)?;
            tables::create_slot_tables(write)?;
            let changes = Changes::genesis(&self.config.alloc);
            write_block(write, block::genesis_header(&self.config), &[], &changes).map(drop)
        })
    }

    pub fn commit_skipped(&self, slot: &ConfirmedSlot) -> Result<(), LedgerError> {
        self.commit(|write| write_slot(write, slot, None))
    }

    pub fn commit_block(
        &self,
        slot: &ConfirmedSlot,
        payload: &[u8],
        block: &ExecutedBlock,
    ) -> Result<Sealed<Header>, LedgerError> {
        self.commit(|write| {
            write_slot(write, slot, Some(block.header.number))?;
            write.open_table(tables::PAYLOADS)?.insert(slot.slot, payload)?;
            write_block(write, block.header.clone(), &block.transactions, &block.changes)
        })
    }

    /// All of `fill` is on disk before any reader sees it, or none of it is.
    fn commit<T>(
        &self,
        fill: impl FnOnce(&WriteTransaction) -> Result<T, LedgerError>,
    ) -> Result<T, LedgerError> {
        let mut write = self.database.begin_write()?;
        // This costs a second flush. But a crash after any one commit without it means reading the whole
        // file at the next start, so it cannot be saved for every so many commits.
        write.set_quick_repair(true);
        let filled = fill(&write)?;
        write.commit()?;
        Ok(filled)
    }
}

fn write_slot(
    write: &WriteTransaction,
    slot: &ConfirmedSlot,
    block_number: Option<u64>,
) -> Result<(), LedgerError> {
    write.open_table(tables::SLOTS)?.insert(slot.slot, (block_number, slot.record.as_slice()))?;
    Ok(())
}

fn write_block(
    write: &WriteTransaction,
    mut header: Header,
    transactions: &[(B256, TransactionRow)],
    changes: &Changes,
) -> Result<Sealed<Header>, LedgerError> {
    let number = header.number;
    header.state_root = changes.write(write, number)?;
    let header = header.seal_slow();
    let encoded = alloy_rlp::encode(header.inner());
    write.open_table(tables::HEADERS)?.insert(number, (&header.hash().0, encoded.as_slice()))?;
    write.open_table(tables::BLOCK_NUMBERS)?.insert(&header.hash().0, number)?;

    let mut rows = write.open_table(tables::TRANSACTIONS)?;
    let mut places = write.open_table(tables::TRANSACTION_PLACES)?;
    for (index, (hash, row)) in (0..).zip(transactions) {
        rows.insert((number, index), alloy_rlp::encode(row).as_slice())?;
        places.insert(&hash.0, (number, index))?;
    }
    Ok(header)
}
