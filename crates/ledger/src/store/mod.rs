//! The database: opening it, and committing to it.
//!
//! A commit goes to a write-ahead log, and to the tables in memory. Only now and then, at a checkpoint, do the tables
//! and the block files reach the disk. After a crash, the log's slots execute again.

mod batch;
mod files;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod genesis;
mod import;
mod load;
mod log;
mod migrate;
mod prune;
mod returned;
mod rewind;
mod transfer;
mod verify;
mod write;

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use bcube_disk::{CheckedPages, File, Folder, WriteAheadLog};
use parking_lot::Mutex;
use redb::{
    Database, DatabaseError, Durability, ReadableDatabase, ReadableTable, StorageError, WriteTransaction,
};

use batch::Batch;
pub(crate) use batch::Pace;
pub use files::LedgerFiles;
pub use import::ImportError;

use crate::db::block_files::{BlockFiles, Place};
use crate::db::{Snapshot, tables};
use crate::{ChainConfig, Confirmed, LedgerError};

/// `redb`'s default is 1 GiB. The operating system caches the file too.
const CACHE_BYTES: usize = 32 << 20;
const LOG_FILE: &str = "recent.log";
/// A checkpoint is due after so much work, which bounds the time that a start after a crash takes. A slot or a run of
/// skips counts as 1.
const CHECKPOINT_WORK: u64 = 1024;
const GAS_PER_WORK: u64 = 100_000;
const LOG_BYTES_PER_WORK: u64 = 16 << 10;
/// A checkpoint also writes 2 KiB of `redb`'s bitmaps for so much of the file. So it waits for one more unit of work.
const FILE_BYTES_PER_WORK: u64 = 16 << 20;

pub(crate) struct Store {
    database: Database,
    blocks: Arc<BlockFiles>,
    config: Arc<ChainConfig>,
    /// Under `database`.
    file: File,
    damage: Arc<OnceLock<String>>,
    unsaved: Mutex<Unsaved>,
    /// The oldest block that the operator wants.
    wanted: AtomicU64,
    /// Last, so that it is held until the database has closed.
    lock: Option<files::Lock>,
}

/// What has been committed since the last checkpoint.
struct Unsaved {
    log: WriteAheadLog,
    work: u64,
}

impl Store {
    pub(crate) fn open(path: &Path, config: ChainConfig) -> Result<Self, LedgerError> {
        let (files, config) = (LedgerFiles::at(path), Arc::new(config));
        if !files.exist()? {
            // A crash or a full disk must not leave half a database under the real name.
            let draft = files.draft();
            drop(Self::create(&draft, config.clone())?);
            files.set_stray_folder_aside()?;
            draft.move_to(&files)?;
        } else if migrate::is_needed(&files)? {
            migrate::run(&files, &config)?;
        }
        Self::open_files(&files, config)
    }

    fn open_files(files: &LedgerFiles, config: Arc<ChainConfig>) -> Result<Self, LedgerError> {
        let (lock, file) = files.open()?;
        let mut store = Self::resume(file, files.folder(), files.path(), config)?;
        store.lock = Some(lock);
        Ok(store)
    }

    pub(crate) fn open_on(
        file: File,
        folder: Arc<dyn Folder>,
        name: &Path,
        config: ChainConfig,
    ) -> Result<Self, LedgerError> {
        match file.len().map_err(|error| files::cannot_open(name)(error.into()))? {
            0 => Self::blank(file, folder, name, config.into())?.with_genesis(),
            _ => Self::resume(file, folder, name, config.into()),
        }
    }

    /// A database that holds block 0, in place of whatever `files` hold.
    fn create(files: &LedgerFiles, config: Arc<ChainConfig>) -> Result<Self, LedgerError> {
        Self::blank(files.create()?, files.folder(), files.path(), config)?.with_genesis()
    }

    /// One that holds nothing yet.
    fn blank(
        file: File,
        folder: Arc<dyn Folder>,
        name: &Path,
        config: Arc<ChainConfig>,
    ) -> Result<Self, LedgerError> {
        files::write_label(&file, config.network).map_err(files::cannot_open(name))?;
        let log = folder.create(LOG_FILE).map_err(files::cannot_open(name))?;
        Ok(Self::new(file, folder, log, name, config)?.0)
    }

    fn resume(
        file: File,
        folder: Arc<dyn Folder>,
        name: &Path,
        config: Arc<ChainConfig>,
    ) -> Result<Self, LedgerError> {
        let log = folder.open(LOG_FILE).map_err(files::cannot_open(name))?;
        files::check_label(&file, name, config.network, log.is_some())?;
        let log = log.ok_or_else(|| {
            LedgerError::Damaged(format!(
                "{} lacks {LOG_FILE}",
                LedgerFiles::at(name).folder_path().display()
            ))
        })?;
        let (store, entries) = Self::new(file, folder, log, name, config)?;
        let (mut slots, next_slot) = (log::decode(&entries)?, store.snapshot()?.next_slot()?);
        // A crash may have come between a checkpoint and the clearing of the log.
        slots.retain(|confirmed| confirmed.slots().start >= next_slot);
        if !entries.is_empty() {
            store.replay(&slots).map_err(|error| match error {
                LedgerError::OutOfOrder { .. } => {
                    LedgerError::Damaged(format!("its log is another's: {error}"))
                }
                error => error,
            })?;
        }
        Ok(store)
    }

    /// Also gives the log's entries.
    fn new(
        file: File,
        folder: Arc<dyn Folder>,
        log: File,
        name: &Path,
        config: Arc<ChainConfig>,
    ) -> Result<(Self, Vec<Vec<u8>>), LedgerError> {
        let (log, entries) = WriteAheadLog::open(log).map_err(LedgerError::from_io)?;
        let blocks = Arc::new(BlockFiles::new(folder));
        let flushed = blocks.clone();
        let pages = CheckedPages::new(file.clone(), move || flushed.flush());
        let damage = pages.first_damage();
        let opened = Database::builder().set_cache_size(CACHE_BYTES).create_with_backend(pages);
        let database = opened.map_err(|error| match (damage.get(), error) {
            (Some(what), _) => LedgerError::Damaged(what.clone()),
            (None, DatabaseError::Storage(StorageError::Corrupted(what))) => LedgerError::Damaged(what),
            (None, error) => LedgerError::Open { file: name.into(), cause: error.to_string() },
        })?;
        let unsaved = Mutex::new(Unsaved { log, work: 0 });
        Ok((Self { database, blocks, config, file, damage, unsaved, wanted: 0.into(), lock: None }, entries))
    }

    pub(crate) fn config(&self) -> &ChainConfig {
        &self.config
    }

    pub(crate) fn forget_genesis_accounts(&mut self) {
        Arc::make_mut(&mut self.config).alloc.clear();
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot, LedgerError> {
        self.check_health()?;
        Snapshot::new(self.database.begin_read()?, self.blocks.clone(), self.config.clone())
    }

    pub(crate) fn batch(&self) -> Result<Batch<'_>, LedgerError> {
        Batch::new(self, self.begin_write()?, self.snapshot()?)
    }

    /// Executes slots that need no entry in the log, since a checkpoint follows.
    fn replay(&self, slots: &[Confirmed]) -> Result<(), LedgerError> {
        let mut batch = self.batch()?;
        batch.apply_all(slots, &|_| None, &Pace::default())?;
        batch.checkpoint()
    }

    fn check_health(&self) -> Result<(), LedgerError> {
        self.damage.get().map_or(Ok(()), |what| Err(LedgerError::Damaged(what.clone())))
    }

    fn begin_write(&self) -> Result<WriteTransaction, LedgerError> {
        self.check_health()?;
        Ok(self.database.begin_write()?)
    }

    /// `write` has executed `slots`, which used `gas`. They are on disk at return.
    fn commit(&self, mut write: WriteTransaction, slots: &[Confirmed], gas: u64) -> Result<(), LedgerError> {
        let payload_bytes: usize = slots.iter().filter_map(Confirmed::payload).map(|it| it.len()).sum();
        let file_bytes = self.file.len().map_err(|error| LedgerError::from_io(error.into()))?;
        let mut unsaved = self.unsaved.lock();
        unsaved.work += slots.len() as u64 + gas / GAS_PER_WORK + payload_bytes as u64 / LOG_BYTES_PER_WORK;
        if unsaved.work >= CHECKPOINT_WORK + file_bytes / FILE_BYTES_PER_WORK {
            drop(unsaved);
            return self.checkpoint(write);
        }
        unsaved.log.append(&log::encode(slots)).map_err(LedgerError::from_io)?;
        write
            .set_durability(Durability::None)
            .map_err(|error| LedgerError::Storage(Box::new(error.into())))?;
        Ok(write.commit()?)
    }

    /// Puts `write` on disk, and with it every commit before.
    fn checkpoint(&self, mut write: WriteTransaction) -> Result<(), LedgerError> {
        let first_file = write
            .open_table(tables::BLOCKS)?
            .range(1..)?
            .next()
            .transpose()?
            .map(|it| Place::of(it.1.value()).file);
        let mut unsaved = self.unsaved.lock();
        // Otherwise a start after a crash would read the whole file.
        write.set_quick_repair(true);
        write.commit()?;
        unsaved.work = 0;
        let cleared = unsaved.log.clear();
        cleared
            .and_then(|()| self.blocks.remove_before(first_file.unwrap_or(0)))
            .map_err(LedgerError::from_io)
    }
}

impl Drop for Store {
    /// A failure loses nothing: the next start has the log.
    fn drop(&mut self) {
        if self.unsaved.get_mut().work > 0 && !std::thread::panicking() {
            let _ = self.begin_write().and_then(|write| self.checkpoint(write));
        }
    }
}
