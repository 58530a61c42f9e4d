//! Final results that wait for execution, their data, and the syncer's state.
//!
//! It is a database of its own, so that a result never waits for a block's commit. With a write-ahead log, a
//! small write costs one page.

mod change;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::path::{Path, PathBuf};

use bcube_consensus::chain::{SyncStateError, Write, sync_state_before};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Choice, Hash, SEAL_BYTES, Slot};
use bcube_disk::{File, WriteAheadLog};
use parking_lot::Mutex;
use redb::{
    Builder, Database, DatabaseError, Durability, ReadTransaction, ReadableDatabase, ReadableTable,
    TableDefinition as Table, TableError, WriteTransaction,
};

use self::change::Commit;
use super::record::{RecordError, SlotRecord};
use crate::error::NodeError;

const VERSION: u32 = 1;
/// An entry is read once or twice, and the operating system caches the file too.
const CACHE_BYTES: usize = 4 << 20;
/// Past either, the database reaches the disk, and the log starts again.
const MOST_LOG_BYTES: u64 = 1 << 20;
const MOST_LOG_ENTRIES: u64 = 1024;

type Blob = &'static [u8];

/// This table's type never changes, so that any release can read the version.
const FORMAT: Table<(), u32> = Table::new("journal_version");
const GENESIS: Table<(), [u8; 32]> = Table::new("genesis_hash");
/// The first slot of a run → its end, and the [`SlotRecord`] that its slots share.
const RESULTS: Table<u64, (u64, Blob)> = Table::new("results");
/// Slot → root, seal and payload.
const BLOCKS: Table<u64, ([u8; 32], [u8; SEAL_BYTES], Blob)> = Table::new("blocks");
const SYNC_STATE: Table<(), Blob> = Table::new("memo");
/// How many commits there have been, which tells the log's old entries from its new ones. Release 0.1.0 has none.
const COMMITS: Table<(), u64> = Table::new("commits");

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
    std::io::Error, redb::SetDurabilityError, redb::DatabaseError, redb::StorageError, redb::TableError, redb::TransactionError, redb::CommitError
    => |error| JournalError::Storage(Box::new(redb::Error::from(error)))
);
journal_error_from!(RecordError, SyncStateError => |error| JournalError::Damaged(format!("{error}")));

/// The results that a node has for good, and has not executed yet. A few that it has executed may linger.
pub struct Journal {
    path: PathBuf,
    database: Database,
    log: Option<Mutex<WriteAheadLog>>,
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
        let database =
            open(Database::builder().set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true));
        let damaged = |error| match error {
            DatabaseError::Storage(redb::StorageError::Corrupted(what)) => {
                JournalError::Damaged(format!("it is damaged: {what}"))
            }
            error => error.into(),
        };
        Ok(Self {
            path: path.into(),
            database: database.map_err(|error| failure(path, damaged(error)))?,
            log: None,
        })
    }

    /// Gives it a write-ahead log, and takes in what that holds. A journal that has had one must always get the same.
    pub fn with_log(mut self, file: File) -> Result<Self, NodeError> {
        let (log, entries) = WriteAheadLog::open(file).map_err(|error| self.damaged(error))?;
        let mut commits = self.commits()?;
        self.log = Some(Mutex::new(log));
        self.commit(|write| {
            for entry in &entries {
                let commit: Commit = borsh::from_slice(entry)?;
                if commit.number == commits + 1 {
                    commit.apply(write)?;
                    commits += 1;
                }
            }
            Ok(())
        })?;
        Ok(self)
    }

    fn commits(&self) -> Result<u64, NodeError> {
        self.read(|read| match read.open_table(COMMITS) {
            Err(TableError::TableDoesNotExist(_)) => Ok(0),
            table => Ok(table?.get(())?.map_or(0, |row| row.value())),
        })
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
        let commit = Commit::new(self.commits()? + 1, writes, executed);
        let has_room = |log: &&Mutex<WriteAheadLog>| {
            log.lock().bytes() + commit.bytes() < MOST_LOG_BYTES
                && !commit.number.is_multiple_of(MOST_LOG_ENTRIES)
        };
        let Some(log) = self.log.as_ref().filter(has_room) else {
            return self.commit(|write| commit.apply(write));
        };
        let logged = || -> Result<(), JournalError> {
            let mut write = self.database.begin_write()?;
            commit.apply(&write)?;
            log.lock().append(&borsh::to_vec(&commit)?)?;
            write.set_durability(Durability::None)?;
            Ok(write.commit()?)
        };
        logged().map_err(|error| failure(&self.path, error))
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
        let clear = |()| Ok(self.log.iter().try_for_each(|log| log.lock().clear())?);
        commit(&self.database, fill).and_then(clear).map_err(|error| failure(&self.path, error))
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

fn failure(path: &Path, error: JournalError) -> NodeError {
    NodeError::File { path: path.into(), cause: error.into() }
}
