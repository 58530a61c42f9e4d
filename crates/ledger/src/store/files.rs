//! A ledger's two paths, and the label on its first page.

use std::fs::{self, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use alloy_primitives::B256;
use bcube_disk::{File, Folder, PAGE_BYTES, SystemFolder, checksum, read_at, write_at};
use redb::backends::FileBackend;

use crate::LedgerError;
use crate::db::tables::VERSION;

/// It also keeps release 0.1.0 from opening the file, which would write pages without their checksums.
const MAGIC: &[u8; 13] = b"bcube ledger\n";
const LABEL_BYTES: usize = MAGIC.len() + 4 + 32;

/// Where a ledger lies: a file with its tables, and beside it a folder with its blocks, named like it plus `.d`.
#[derive(Clone, Debug)]
pub struct LedgerFiles {
    file: PathBuf,
    folder: PathBuf,
}

/// Keeps other processes out.
pub(super) struct Lock(fs::File);

impl LedgerFiles {
    /// Those of the ledger that [`Ledger::open`](crate::Ledger::open) opens with this path.
    pub fn at(file: &Path) -> Self {
        Self { file: file.into(), folder: file.with_added_extension("d") }
    }

    /// That of the file.
    pub fn path(&self) -> &Path {
        &self.file
    }

    /// That of the folder.
    pub fn folder_path(&self) -> &Path {
        &self.folder
    }

    /// Moves a ledger that is closed. `other` may have a file, but no folder. The ledger is there once its file is.
    pub fn move_to(&self, other: &Self) -> Result<(), LedgerError> {
        self.move_folder_to(other)?;
        rename(&self.file, &other.file)
    }

    /// As [`move_to`](Self::move_to), for a ledger that is given up: a crash leaves it whole or gone.
    pub fn set_aside(&self, other: &Self) -> Result<(), LedgerError> {
        if self.exist()? {
            rename(&self.file, &other.file)?;
        }
        self.move_folder_to(other)
    }

    /// Deletes whatever there is of it.
    pub fn remove(&self) -> Result<(), LedgerError> {
        let removals = [fs::remove_file(&self.file), fs::remove_dir_all(&self.folder)];
        let failure =
            removals.into_iter().filter_map(Result::err).find(|it| it.kind() != io::ErrorKind::NotFound);
        failure.map(cannot_open(&self.file)).map_or(Ok(()), Err)
    }

    pub(super) fn exist(&self) -> Result<bool, LedgerError> {
        self.file.try_exists().map_err(cannot_open(&self.file))
    }

    /// Where a ledger is built that is to take this one's place.
    pub(super) fn draft(&self) -> Self {
        Self::at(&self.file.with_added_extension("new"))
    }

    pub(super) fn has_folder(&self) -> bool {
        self.folder.exists()
    }

    pub(super) fn move_folder_to(&self, other: &Self) -> Result<(), LedgerError> {
        if self.has_folder() { rename(&self.folder, &other.folder) } else { Ok(()) }
    }

    /// The operator may have moved only the file away, and may yet want it back.
    pub(super) fn set_stray_folder_aside(&self) -> Result<(), LedgerError> {
        let names = (1..).map(|number| Self::at(&self.file.with_added_extension(format!("lost-{number}"))));
        names.into_iter().find(|name| !name.has_folder()).map_or(Ok(()), |free| self.move_folder_to(&free))
    }

    pub(super) fn folder(&self) -> Arc<dyn Folder> {
        Arc::new(SystemFolder::new(&self.folder))
    }

    /// An empty file and an empty folder.
    pub(super) fn create(&self) -> Result<File, LedgerError> {
        self.remove()?;
        let file = fs::create_dir(&self.folder).and_then(|()| fs::File::create_new(&self.file));
        Ok(Arc::new(FileBackend::new(file.map_err(cannot_open(&self.file))?)))
    }

    pub(super) fn open(&self) -> Result<(Lock, File), LedgerError> {
        let open =
            || fs::File::options().read(true).write(true).open(&self.file).map_err(cannot_open(&self.file));
        let lock = open()?;
        match lock.try_lock() {
            Ok(()) => Ok((Lock(lock), Arc::new(FileBackend::new(open()?)))),
            Err(TryLockError::WouldBlock) => Err(LedgerError::InUse { file: self.file.clone() }),
            Err(TryLockError::Error(error)) => Err(cannot_open(&self.file)(error)),
        }
    }
}

impl Drop for Lock {
    /// Closing would not do while a child process that is just starting shares the file.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

pub(super) fn write_label(file: &File, network: B256) -> io::Result<()> {
    let mut label = [&MAGIC[..], &VERSION.to_be_bytes(), network.as_slice()].concat();
    label.extend(checksum(&[&label]).to_be_bytes());
    label.resize(PAGE_BYTES, 0);
    write_at(file, 0, &label)
}

/// `has_folder` tells a ledger whose label is lost from a file that never was one.
pub(super) fn check_label(
    file: &File,
    name: &Path,
    network: B256,
    has_folder: bool,
) -> Result<(), LedgerError> {
    // `redb` would take a file without its header for a new database.
    let is_whole = file.len().is_ok_and(|bytes| bytes >= 3 * PAGE_BYTES as u64);
    let bytes =
        if is_whole { read_at(file, 0, LABEL_BYTES + 4).map_err(cannot_open(name))? } else { Vec::new() };
    let label = bytes.split_last_chunk().filter(|(label, sum)| checksum(&[label]).to_be_bytes() == **sum);
    match label.and_then(|(label, _)| label.strip_prefix(MAGIC)?.split_first_chunk()) {
        None if has_folder => Err(LedgerError::Damaged(format!("{} has lost its start", name.display()))),
        None => Err(foreign(name)),
        Some((version, found)) => {
            check_identity(name, (u32::from_be_bytes(*version), VERSION), (B256::from_slice(found), network))
        }
    }
}

/// Each pair is what was found, and what is expected.
pub(super) fn check_identity(
    name: &Path,
    versions: (u32, u32),
    networks: (B256, B256),
) -> Result<(), LedgerError> {
    match (versions, networks) {
        ((found, expected), _) if found != expected => {
            Err(LedgerError::Version { file: name.into(), found, supported: VERSION })
        }
        (_, (found, expected)) if found != expected => {
            Err(LedgerError::OtherNetwork { file: name.into(), found, expected })
        }
        _ => Ok(()),
    }
}

pub(super) fn foreign(name: &Path) -> LedgerError {
    LedgerError::Open { file: name.into(), cause: "it is not a BCube ledger".into() }
}

pub(super) fn cannot_open(file: &Path) -> impl Fn(io::Error) -> LedgerError {
    move |error| LedgerError::Open { file: file.into(), cause: error.to_string() }
}

fn rename(from: &Path, to: &Path) -> Result<(), LedgerError> {
    fs::rename(from, to)
        .and_then(|()| fs::File::open(to.with_file_name("."))?.sync_all())
        .map_err(cannot_open(to))
}
