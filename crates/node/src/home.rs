//! The data directory, which one process holds at a time.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use bcube_consensus::Hash;

use crate::{Journal, NodeError};

const LEDGER: &str = "ledger.redb";

/// A hold on a node's data, which no running node then has. The system drops the lock with the process, so a
/// crash leaves nothing to clean up.
pub struct DataDirectory {
    path: PathBuf,
    _lock: File,
}

impl DataDirectory {
    pub fn lock(path: &Path) -> Result<Self, NodeError> {
        let disk_error = |cause| NodeError::Disk { path: path.into(), cause };
        fs::create_dir_all(path).map_err(disk_error)?;
        let lock = File::create(path.join("lock")).map_err(disk_error)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(NodeError::HomeInUse { directory: path.into() }),
            Err(TryLockError::Error(cause)) => Err(disk_error(cause)),
        }
    }

    /// The ledger's file.
    pub fn ledger(&self) -> PathBuf {
        self.path.join(LEDGER)
    }

    /// Whether a node has run with this directory. It takes no lock, and makes nothing.
    pub fn has_ledger(path: &Path) -> bool {
        path.join(LEDGER).exists()
    }

    /// Opens the journal, or creates it.
    pub fn journal(&self, genesis_hash: Hash) -> Result<Journal, NodeError> {
        Journal::open(&self.journal_file(), genesis_hash)
    }

    pub(crate) fn journal_file(&self) -> PathBuf {
        self.path.join("journal.redb")
    }

    pub(crate) fn signing_log(&self) -> PathBuf {
        self.path.join("signing.log")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn directory_has_one_holder_at_a_time() {
        let home = tempfile::tempdir().unwrap();
        let path = home.path().join("data");
        let first = DataDirectory::lock(&path).unwrap();
        assert!(
            matches!(DataDirectory::lock(&path), Err(NodeError::HomeInUse { directory }) if directory == path)
        );
        drop(first);
        DataDirectory::lock(&path).unwrap();
    }
}
