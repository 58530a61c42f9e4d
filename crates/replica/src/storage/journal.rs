//! Final results that wait for execution, their data, and the syncer's state.
//!
//! It is a database of its own, so that a result never waits for a block's commit.

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::{Path, PathBuf};

use bcube_consensus::chain::{SyncStateError, Write, sync_state_before};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Block, Choice, Hash, Outcome, SEAL_BYTES, Slot};
use redb::{
    Builder, Database, DatabaseError, ReadTransaction, ReadableDatabase, ReadableTable,
    TableDefinition as Table, WriteTransaction,
};

use super::record::{self, RecordError, SlotRecord};
use crate::error::NodeError;

const VERSION: u32 = 1;
/// An entry is read once or twice, and the operating system caches the file too.
const CACHE_BYTES: usize = 4 << 20;

type Blob = &'static [u8];

/// This table's type never changes, so that any release can read the version.
const FORMAT: Table<(), u32> = Table::new("journal_version");
const GENESIS: Table<(), [u8; 32]> = Table::new("genesis_hash");
/// The first slot of a run → its end, and the [`SlotRecord`] that its slots share.
const RESULTS: Table<u64, (u64, Blob)> = Table::new("results");
/// Slot → root, seal and payload.
const BLOCKS: Table<u64, ([u8; 32], [u8; SEAL_BYTES], Blob)> = Table::new("blocks");
const SYNC_STATE: Table<(), Blob> = Table::new("memo");

#[derive(Debug, thiserror::Error)]
enum JournalError {
    #[error("{0}; check the disk, its free space and the permissions, then start again")]
    Storage(Box<redb::Error>),
    #[error("its version is {0}, and this release reads only {VERSION}; run the release that wrote it")]
    UnknownVersion(u32),
    #[error("it belongs to another genesis file; restore that file, or use an empty data directory")]
    OtherGenesis,
    #[error("{0}; move the file away, and the node asks its neighbours instead")]
    Damaged(String),
}

macro_rules! journal_error_from {
    ($($error:ty),* => $convert:expr) => {$(
        impl From<$error> for JournalError {
            fn from(error: $error) -> Self {
                $convert(error)
            }
        }
    )*};
}
journal_error_from!(
    redb::DatabaseError, redb::StorageError, redb::TableError, redb::TransactionError, redb::CommitError
    => |error| JournalError::Storage(Box::new(redb::Error::from(error)))
);
journal_error_from!(RecordError, SyncStateError => |error| JournalError::Damaged(format!("{error}")));

/// The results that a node has for good, and has not executed yet. A few that it has executed may linger.
pub struct Journal {
    path: PathBuf,
    database: Database,
}

impl Journal {
    /// Makes a new, empty database a journal. `path` names it in errors, and `create` gets a builder with the
    /// journal's settings.
    pub fn create(
        path: &Path,
        genesis_hash: Hash,
        create: impl FnOnce(&Builder) -> Result<Database, DatabaseError>,
    ) -> Result<Self, NodeError> {
        let journal = Self::unchecked(path, create)?;
        journal.commit(|write| {
            write.open_table(FORMAT)?.insert((), VERSION)?;
            write.open_table(GENESIS)?.insert((), genesis_hash.0)?;
            // Readers can't open a table that was never opened for writing.
            (_, _, _) =
                (write.open_table(RESULTS)?, write.open_table(BLOCKS)?, write.open_table(SYNC_STATE)?);
            Ok(())
        })?;
        Ok(journal)
    }

    /// Takes a database that [`create`](Self::create) made, and checks its version and its genesis hash.
    pub fn open(
        path: &Path,
        genesis_hash: Hash,
        open: impl FnOnce(&Builder) -> Result<Database, DatabaseError>,
    ) -> Result<Self, NodeError> {
        let journal = Self::unchecked(path, open)?;
        journal.read(|read| {
            let version = read.open_table(FORMAT)?.get(())?.map_or(0, |row| row.value());
            if version != VERSION {
                return Err(JournalError::UnknownVersion(version));
            }
            let found = read.open_table(GENESIS)?.get(())?.map(|row| Hash(row.value()));
            if found == Some(genesis_hash) { Ok(()) } else { Err(JournalError::OtherGenesis) }
        })?;
        Ok(journal)
    }

    fn unchecked(
        path: &Path,
        open: impl FnOnce(&Builder) -> Result<Database, DatabaseError>,
    ) -> Result<Self, NodeError> {
        let database = open(Database::builder().set_cache_size(CACHE_BYTES));
        Ok(Self { path: path.into(), database: database.map_err(|error| failure(path, error.into()))? })
    }

    /// The first `most` runs among `slots`, cut to fit. A run is one block, or consecutive skipped slots.
    pub fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, NodeError> {
        Ok(self.records(slots, most)?.into_iter().map(|(slots, record)| (slots, record.choice())).collect())
    }

    /// The block last written for `slot`, whether or not it is the final one.
    pub fn block(&self, slot: Slot) -> Result<Option<BlockData>, NodeError> {
        self.read(|read| {
            Ok(read.open_table(BLOCKS)?.get(slot.0)?.map(|row| {
                let (_, seal, payload) = row.value();
                BlockData { slot, seal, payload: payload.into() }
            }))
        })
    }

    /// Drops every result, block, choice and dispute from `slot` on. The node will ask about them afresh.
    pub fn forget_from(&self, slot: Slot) -> Result<(), NodeError> {
        let state = self.sync_state()?;
        self.commit(|write| {
            let mut results = write.open_table(RESULTS)?;
            results.retain_in(slot.0.., |_, _| false)?;
            let last =
                results.last()?.map(|(start, row)| (start.value(), row.value().0, row.value().1.to_vec()));
            if let Some((start, end, record)) = last {
                results.insert(start, (end.min(slot.0), record.as_slice()))?;
            }
            write.open_table(BLOCKS)?.retain_in(slot.0.., |_, _| false)?;
            if let Some(state) = state {
                write.open_table(SYNC_STATE)?.insert((), sync_state_before(&state, slot)?.as_slice())?;
            }
            Ok(())
        })
    }

    /// As [`Journal::results`], with all that is known of each run.
    pub(crate) fn records(
        &self,
        slots: Range<Slot>,
        most: usize,
    ) -> Result<Vec<(Range<Slot>, SlotRecord)>, NodeError> {
        if slots.is_empty() {
            return Ok(Vec::new());
        }
        self.read(|read| {
            let (results, mut records) = (read.open_table(RESULTS)?, Vec::new());
            let reaching_in = results.range(..slots.start.0)?.next_back();
            for row in reaching_in.into_iter().chain(results.range(slots.start.0..slots.end.0)?) {
                if records.len() == most {
                    break;
                }
                let (start, row) = row?;
                let (end, record) = row.value();
                let run = Slot(start.value()).max(slots.start)..Slot(end).min(slots.end);
                if !run.is_empty() {
                    records.push((run, SlotRecord::decode(record)?));
                }
            }
            Ok(records)
        })
    }

    pub(crate) fn sync_state(&self) -> Result<Option<Vec<u8>>, NodeError> {
        self.read(|read| Ok(read.open_table(SYNC_STATE)?.get(())?.map(|row| row.value().into())))
    }

    /// One durable commit, which also drops what the ledger holds: the slots before `executed`.
    pub fn write(&self, writes: &[Write], executed: Slot) -> Result<(), NodeError> {
        self.commit(|write| {
            write.open_table(RESULTS)?.retain_in(..executed.0, |_, (end, _)| end > executed.0)?;
            write.open_table(BLOCKS)?.retain_in(..executed.0, |_, _| false)?;
            writes.iter().try_for_each(|entry| put(write, entry))
        })
    }

    pub(crate) fn damaged(&self, problem: impl ToString) -> NodeError {
        failure(&self.path, JournalError::Damaged(problem.to_string()))
    }

    fn read<T>(
        &self,
        look: impl FnOnce(&ReadTransaction) -> Result<T, JournalError>,
    ) -> Result<T, NodeError> {
        let read = || look(&self.database.begin_read()?);
        read().map_err(|error| failure(&self.path, error))
    }

    fn commit(
        &self,
        fill: impl FnOnce(&WriteTransaction) -> Result<(), JournalError>,
    ) -> Result<(), NodeError> {
        commit(&self.database, fill).map_err(|error| failure(&self.path, error))
    }
}

/// Without quick repair this is one flush. The file is small, so checking it after a crash is quick.
fn commit(
    database: &Database,
    fill: impl FnOnce(&WriteTransaction) -> Result<(), JournalError>,
) -> Result<(), JournalError> {
    let write = database.begin_write()?;
    fill(&write)?;
    Ok(write.commit()?)
}

fn put(write: &WriteTransaction, entry: &Write) -> Result<(), JournalError> {
    let (slots, record) = match entry {
        Write::Memo(state) => {
            return Ok(write.open_table(SYNC_STATE)?.insert((), state.as_slice()).map(drop)?);
        }
        Write::Block(slot, block) => return put_block(write, *slot, block),
        Write::Decided(decision) => {
            if let Outcome::Block(block) = &decision.outcome
                && !block.is_void()
            {
                put_block(write, decision.slot, block)?;
            }
            (decision.slot..decision.slot.next(), SlotRecord::of(decision))
        }
        Write::Adopted(slots, Choice::Skip) => (slots.clone(), SlotRecord::adopted_skip()),
        Write::Adopted(slots, Choice::Block(root)) => {
            let stored =
                write.open_table(BLOCKS)?.get(slots.start.0)?.map(|row| (row.value().0, row.value().1));
            let Some((_, seal)) = stored.filter(|(stored, _)| *stored == root.0) else {
                return Err(JournalError::Damaged(format!("it lacks the block of slot {}", slots.start)));
            };
            (slots.clone(), SlotRecord::adopted_block(*root, seal))
        }
    };
    write.open_table(RESULTS)?.insert(slots.start.0, (slots.end.0, record.encode().as_slice()))?;
    Ok(())
}

fn put_block(write: &WriteTransaction, slot: Slot, block: &Block) -> Result<(), JournalError> {
    write
        .open_table(BLOCKS)?
        .insert(slot.0, (block.root().0, record::seal_of(block), &block.payload()[..]))?;
    Ok(())
}

fn failure(path: &Path, error: JournalError) -> NodeError {
    NodeError::File { path: path.into(), cause: error.into() }
}
