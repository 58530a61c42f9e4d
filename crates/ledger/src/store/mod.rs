//! The database: opening it, and committing to it.

mod batch;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod rewind;
mod verify;
mod write;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use alloy_primitives::B256;
use redb::{Database, DatabaseError, ReadableDatabase, ReadableTable, TableError, WriteTransaction};

use batch::Batch;
use write::write_block;

use crate::db::{Changes, Deferred, Snapshot, tables};
use crate::{ChainConfig, LedgerError, block};

/// `redb`'s default is 1 GiB. The operating system caches the file too.
const CACHE_BYTES: usize = 32 << 20;

pub(crate) struct Store {
    database: Database,
    config: Arc<ChainConfig>,
}

impl Store {
    pub(crate) fn open(file: &Path, config: ChainConfig) -> Result<Self, LedgerError> {
        let config = Arc::new(config);
        if !file.try_exists().map_err(cannot_open(file))? {
            // A crash or a full disk must not leave half a database under the real name.
            let draft = draft_of(file)?;
            Self::create(&draft, config.clone())?;
            put_in_place(&draft, file)?;
        }
        let store = Self::new(file, builder().open(file), config)?;
        store.check_identity(file)?;
        Ok(store)
    }

    pub(crate) fn open_on(
        storage: impl redb::StorageBackend,
        name: &Path,
        config: ChainConfig,
    ) -> Result<Self, LedgerError> {
        let is_empty = storage.len().map_err(|error| cannot_open(name)(error.into()))? == 0;
        let store = Self::new(name, builder().create_with_backend(storage), Arc::new(config))?;
        let store = if is_empty { Self::write_genesis(store)? } else { store };
        store.check_identity(name)?;
        Ok(store)
    }

    /// A database that holds block 0.
    fn create(file: &Path, config: Arc<ChainConfig>) -> Result<Self, LedgerError> {
        Self::write_genesis(Self::new(file, builder().create(file), config)?)
    }

    fn write_genesis(store: Self) -> Result<Self, LedgerError> {
        let write = store.begin_write()?;
        write.open_table(tables::FORMAT)?.insert((), tables::VERSION)?;
        write.open_table(tables::NETWORK)?.insert((), &store.config.network.0)?;
        tables::create_slot_tables(&write)?;
        let mut changes = Changes::genesis(&store.config.genesis_accounts()?);
        let mut deferred = Deferred::default();
        write_block(&write, &mut deferred, block::genesis_header(&store.config), &[], &mut changes)?;
        deferred.write(&write)?;
        write.commit()?;
        Ok(store)
    }

    fn new(
        file: &Path,
        opened: Result<Database, DatabaseError>,
        config: Arc<ChainConfig>,
    ) -> Result<Self, LedgerError> {
        match opened {
            Ok(database) => Ok(Self { database, config }),
            Err(DatabaseError::DatabaseAlreadyOpen) => Err(LedgerError::InUse { file: file.into() }),
            Err(error) => Err(LedgerError::Open { file: file.into(), cause: error.to_string() }),
        }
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

    pub(crate) fn config(&self) -> &ChainConfig {
        &self.config
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot, LedgerError> {
        Ok(Snapshot::new(self.database.begin_read()?, self.config.clone()))
    }

    pub(crate) fn batch(&self) -> Result<Batch, LedgerError> {
        Batch::new(self.begin_write()?, self.snapshot()?)
    }

    fn begin_write(&self) -> Result<WriteTransaction, LedgerError> {
        let mut write = self.database.begin_write()?;
        // This costs a second flush. But a crash after any one commit without it means reading the whole
        // file at the next start, so it cannot be saved for every so many commits.
        write.set_quick_repair(true);
        Ok(write)
    }
}

fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

fn cannot_open(file: &Path) -> impl Fn(io::Error) -> LedgerError {
    move |error| LedgerError::Open { file: file.into(), cause: error.to_string() }
}

/// A free name under which to build the database that is to become `file`.
fn draft_of(file: &Path) -> Result<PathBuf, LedgerError> {
    let draft = file.with_added_extension("new");
    match fs::remove_file(&draft) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(cannot_open(&draft)(error)),
        _ => Ok(draft),
    }
}

fn put_in_place(draft: &Path, file: &Path) -> Result<(), LedgerError> {
    let directory = file.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::rename(draft, file).and_then(|()| File::open(directory)?.sync_all()).map_err(cannot_open(file))
}
