//! The data directory, which one process holds at a time.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use bcube_consensus::Hash;
use bcube_disk::{Folder, SystemFolder};
use bcube_replica::{Archive, Journal, LogFile, NodeError, SigningLog};

use crate::patience::once_free;

const LEDGER: &str = "ledger.redb";
const JOURNAL_LOG: &str = "journal.log";

/// A hold on a node's data, which no running node then has. The system drops the lock with the process, so a
/// crash leaves nothing to clean up.
pub struct DataDirectory {
    path: PathBuf,
    _lock: File,
}

impl DataDirectory {
    /// Creates the directory if it is missing. It fails if a node holds it.
    pub fn lock(path: &Path) -> Result<Self, NodeError> {
        fs::create_dir_all(path).map_err(disk_error(path))?;
        let lock = File::create(path.join("lock")).map_err(disk_error(path))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.into(), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(NodeError::HomeInUse { directory: path.into() }),
            Err(TryLockError::Error(cause)) => Err(disk_error(path)(cause)),
        }
    }

    /// For a node. A command that looks at a stopped node's data, as a monitor may, must not keep it from starting.
    pub(crate) fn lock_patiently(path: &Path) -> Result<Self, NodeError> {
        once_free(|| Self::lock(path))
    }

    /// Random, and lost with the results that this directory holds.
    pub(crate) fn machine_id(&self) -> Result<Vec<u8>, NodeError> {
        let path = self.path.join("machine-id");
        create_if_missing(&path, |draft| {
            let write = |mut file: File| {
                let mut id = [0; 16];
                getrandom::fill(&mut id)?;
                file.write_all(&id).and_then(|()| file.sync_all())
            };
            File::create(draft).and_then(write).map_err(disk_error(draft))
        })?;
        fs::read(&path).map_err(disk_error(&path))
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
        let (path, log_path) = (self.journal_file(), self.path.join(JOURNAL_LOG));
        let log = SystemFolder::new(&self.path).create(JOURNAL_LOG).map_err(disk_error(&log_path))?;
        create_if_missing(&path, |draft| {
            // The log of a journal that was moved away goes with it.
            log.set_len(0)
                .and_then(|()| log.sync_data())
                .map_err(|error| disk_error(&log_path)(error.into()))?;
            File::create(draft).map_err(disk_error(draft))?;
            Journal::create(draft, genesis_hash, |builder| builder.create(draft)).map(drop)
        })?;
        Journal::open(&path, genesis_hash, |builder| builder.open(&path))?.with_log(log)
    }

    pub(crate) fn journal_file(&self) -> PathBuf {
        self.path.join("journal.redb")
    }

    pub(crate) fn pool_log_file(&self) -> PathBuf {
        self.path.join("pool.log")
    }

    pub(crate) fn clean_stop_file(&self) -> PathBuf {
        self.path.join("clean-stop")
    }

    /// Opens the archive of proofs and evidence, or creates it.
    pub fn archive(&self, genesis_hash: Hash) -> Result<Archive, NodeError> {
        open_archive(&self.archive_file(), genesis_hash)
    }

    pub(crate) fn archive_file(&self) -> PathBuf {
        self.path.join("proofs.redb")
    }

    /// Opens the signing log, or creates it.
    pub fn signing_log(&self, genesis_hash: Hash) -> Result<SigningLog, NodeError> {
        open_signing_log(&self.path.join("signing.log"), genesis_hash)
    }
}

pub(crate) fn open_archive(path: &Path, genesis_hash: Hash) -> Result<Archive, NodeError> {
    create_if_missing(path, |draft| {
        File::create(draft).map_err(disk_error(draft))?;
        Archive::open(draft, genesis_hash, |builder| builder.create(draft)).map(drop)
    })?;
    Archive::open(path, genesis_hash, |builder| builder.open(path))
}

struct SigningLogFile(File);

impl LogFile for SigningLogFile {
    /// The file never grows, so this waits for no metadata and needs no new room.
    fn overwrite(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.seek(SeekFrom::Start(offset))?;
        self.0.write_all(bytes)?;
        self.0.sync_data()
    }
}

pub(crate) fn open_signing_log(path: &Path, genesis_hash: Hash) -> Result<SigningLog, NodeError> {
    create_if_missing(path, |draft| {
        let write =
            |mut file: File| file.write_all(&SigningLog::empty(genesis_hash)).and_then(|()| file.sync_all());
        File::create(draft).and_then(write).map_err(disk_error(path))
    })?;
    let (mut contents, file) = (Vec::new(), File::options().read(true).write(true).open(path));
    let file = file.map_err(disk_error(path))?;
    // A process that was killed may have left its last mark in the system's cache alone.
    let read =
        (&file).take(SigningLog::BYTES as u64).read_to_end(&mut contents).and_then(|_| file.sync_all());
    read.map_err(disk_error(path))?;
    SigningLog::open(path, genesis_hash, &contents, Box::new(SigningLogFile(file)))
}

/// The file appears whole or not at all.
fn create_if_missing(
    path: &Path,
    write: impl FnOnce(&Path) -> Result<(), NodeError>,
) -> Result<(), NodeError> {
    if path.try_exists().map_err(disk_error(path))? {
        return Ok(());
    }
    let draft = path.with_extension("new");
    write(&draft)?;
    fs::rename(draft, path).map_err(disk_error(path))?;
    // The data directory may be new too.
    let mut directories =
        path.ancestors().skip(1).take(2).filter(|directory| !directory.as_os_str().is_empty());
    directories.try_for_each(|directory| File::open(directory)?.sync_all()).map_err(disk_error(path))
}

fn disk_error(path: &Path) -> impl Fn(io::Error) -> NodeError {
    |cause| NodeError::Disk { path: path.into(), cause }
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

    #[test]
    fn unfinished_files_are_made_again_and_foreign_ones_are_refused_by_name() {
        let home = tempfile::tempdir().unwrap();
        let (directory, own, other) =
            (DataDirectory::lock(home.path()).unwrap(), Hash([1; 32]), Hash([2; 32]));
        for draft in ["journal.new", "signing.new"] {
            fs::write(home.path().join(draft), [0; 50_000]).unwrap();
        }
        drop(directory.journal(own).unwrap());
        directory.signing_log(own).unwrap().cover(bcube_consensus::Slot(7)).unwrap();
        assert_eq!(directory.signing_log(own).unwrap().signed_through().map(|slot| slot.0), Some(7));
        let complaints = [directory.journal(other).err(), directory.signing_log(other).err()];
        for (complaint, file) in complaints.into_iter().zip(["journal.redb", "signing.log"]) {
            let complaint = complaint.unwrap().to_string();
            assert!(complaint.contains(&format!("{file}: it belongs to another genesis")), "{complaint}");
        }
    }
}
