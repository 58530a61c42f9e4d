//! The latest slot in which this node may have signed something that it may sign only once.
//!
//! After a start the node signs nothing up to that slot, so one number covers every record. The file has
//! three pages: a header, and two marks that are overwritten in turn. A torn write can spoil only the mark
//! being written, and what that one stood for was never sent.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use bcube_consensus::{Hash, Record, Slot};
use parking_lot::Mutex;

use crate::NodeError;

const MAGIC: &[u8; 16] = b"bcube signed at\n";
const VERSION: u16 = 1;
const PAGE_BYTES: usize = 4096;

#[derive(Debug, thiserror::Error)]
enum SigningLogError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("its version is {0}, and this release reads only {VERSION}; run the release that wrote it")]
    UnknownVersion(u16),
    #[error("it belongs to another genesis file; restore that file, or use an empty data directory")]
    OtherGenesis,
    #[error("it is damaged; check this machine's clock, then delete the file")]
    Damaged,
}

pub struct SigningLog {
    path: PathBuf,
    /// The highest mark on disk. Reading it waits for no write.
    durable_mark: AtomicU64,
    pages: Mutex<Pages>,
}

struct Pages {
    file: File,
    /// Each page's mark: the slots below it may have been signed in. A torn page counts as 0.
    marks: [u64; 2],
}

impl SigningLog {
    pub fn open(path: &Path, genesis_hash: Hash) -> Result<Self, NodeError> {
        Self::read(path, genesis_hash).map_err(|error| match error {
            SigningLogError::Io(cause) => NodeError::Disk { path: path.into(), cause },
            other => NodeError::File { path: path.into(), cause: other.into() },
        })
    }

    fn read(path: &Path, genesis_hash: Hash) -> Result<Self, SigningLogError> {
        if !path.try_exists()? {
            create(path, genesis_hash)?;
        }
        let mut file = File::options().read(true).write(true).open(path)?;
        let mut pages = [[0; PAGE_BYTES]; 3];
        let mut contents = Vec::new();
        (&mut file).take(pages.as_flattened().len() as u64).read_to_end(&mut contents)?;
        pages.as_flattened_mut()[..contents.len()].copy_from_slice(&contents);
        let [header, first, second] = &pages;

        let (version, rest) =
            header.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or(SigningLogError::Damaged)?;
        let version = u16::from_be_bytes(*version);
        if version != VERSION {
            return Err(SigningLogError::UnknownVersion(version));
        }
        let marks = [first, second].map(read_mark);
        if contents.len() < pages.as_flattened().len() || marks == [None, None] {
            return Err(SigningLogError::Damaged);
        }
        if !rest.starts_with(&genesis_hash.0) {
            return Err(SigningLogError::OtherGenesis);
        }
        // A process that was killed may have left its last mark in the system's cache alone.
        file.sync_all()?;
        let marks = marks.map(Option::unwrap_or_default);
        let durable_mark = marks[0].max(marks[1]).into();
        Ok(Self { path: path.into(), durable_mark, pages: Mutex::new(Pages { file, marks }) })
    }

    pub fn signed_through(&self) -> Option<Slot> {
        self.durable_mark.load(Ordering::Acquire).checked_sub(1).map(Slot)
    }

    /// Returns once the disk covers all of `records`.
    pub fn store(&self, records: &[Record]) -> Result<(), NodeError> {
        records.iter().map(Record::slot).max().map_or(Ok(()), |slot| self.cover(slot))
    }

    /// Returns once the disk covers `slot` and all before it.
    pub fn cover(&self, slot: Slot) -> Result<(), NodeError> {
        let is_covered = || Some(slot) <= self.signed_through();
        if is_covered() {
            return Ok(());
        }
        let mut pages = self.pages.lock();
        // The write that held the lock may have been this very one.
        if !is_covered() {
            let mark = slot.next().0;
            pages.write_mark(mark).map_err(|cause| NodeError::Disk { path: self.path.clone(), cause })?;
            self.durable_mark.store(mark, Ordering::Release);
        }
        Ok(())
    }

    #[cfg(test)]
    pub fn make_read_only(&self) {
        self.pages.lock().file = File::open(&self.path).unwrap();
    }
}

impl Pages {
    fn write_mark(&mut self, mark: u64) -> io::Result<()> {
        let older = usize::from(self.marks[1] < self.marks[0]);
        // The file never grows, so this waits for no metadata and needs no new room.
        self.file.seek(SeekFrom::Start(((1 + older) * PAGE_BYTES) as u64))?;
        self.file.write_all(&mark_page(mark))?;
        self.file.sync_data()?;
        self.marks[older] = mark;
        Ok(())
    }
}

/// The file appears whole or not at all.
fn create(path: &Path, genesis_hash: Hash) -> io::Result<()> {
    let unfinished = path.with_extension("new");
    let mut file = File::create(&unfinished)?;
    let header = page(&[MAGIC, &VERSION.to_be_bytes(), &genesis_hash.0]);
    file.write_all(&[header, mark_page(0), mark_page(0)].concat())?;
    file.sync_all()?;
    fs::rename(unfinished, path)?;
    // The data directory may be new too.
    let mut directories =
        path.ancestors().skip(1).take(2).filter(|directory| !directory.as_os_str().is_empty());
    directories.try_for_each(|directory| File::open(directory)?.sync_all())
}

fn page(fields: &[&[u8]]) -> Vec<u8> {
    let mut page = fields.concat();
    page.resize(PAGE_BYTES, 0);
    page
}

fn mark_page(mark: u64) -> Vec<u8> {
    let mark = mark.to_be_bytes();
    page(&[&mark, blake3::hash(&mark).as_bytes()])
}

fn read_mark(page: &[u8; PAGE_BYTES]) -> Option<u64> {
    let mark = u64::from_be_bytes(*page.first_chunk()?);
    (mark_page(mark) == page).then_some(mark)
}

#[cfg(test)]
mod tests {
    use tempfile::{TempDir, tempdir};

    use super::*;

    const GENESIS: Hash = Hash([1; 32]);

    fn open(directory: &TempDir) -> Result<SigningLog, NodeError> {
        SigningLog::open(&directory.path().join("log"), GENESIS)
    }

    fn sign(directory: &TempDir, slot: u64) {
        open(directory).unwrap().store(&[Record::Proposal { slot: Slot(slot), root: GENESIS }]).unwrap();
    }

    fn contents(directory: &TempDir) -> Vec<u8> {
        fs::read(directory.path().join("log")).unwrap()
    }

    fn open_with(directory: &TempDir, contents: &[u8]) -> Result<SigningLog, NodeError> {
        fs::write(directory.path().join("log"), contents).unwrap();
        open(directory)
    }

    #[test]
    fn latest_signed_slot_survives_a_restart_and_the_file_does_not_grow() {
        let directory = tempdir().unwrap();
        assert_eq!(open(&directory).unwrap().signed_through(), None);
        for (slot, latest) in [(0, 0), (7, 7), (3, 7), (8, 8), (9, 9)] {
            sign(&directory, slot);
            assert_eq!(open(&directory).unwrap().signed_through(), Some(Slot(latest)));
            assert_eq!(contents(&directory).len(), 3 * PAGE_BYTES);
        }
    }

    #[test]
    fn write_torn_at_any_byte_keeps_the_slot_before_it() {
        let directory = tempdir().unwrap();
        sign(&directory, 1);
        for slot in 2..5 {
            let before = contents(&directory);
            sign(&directory, slot);
            let after = contents(&directory);
            for cut in (0..before.len()).filter(|at| before[*at] != after[*at]) {
                let torn = [&after[..cut], &before[cut..]].concat();
                assert_eq!(open_with(&directory, &torn).unwrap().signed_through(), Some(Slot(slot - 1)));
            }
            sign(&directory, slot);
        }
    }

    #[test]
    fn foreign_or_damaged_file_is_refused_by_name() {
        let directory = tempdir().unwrap();
        sign(&directory, 1);
        let good = contents(&directory);
        let complaint = |change: &dyn Fn(&mut Vec<u8>)| {
            let mut changed = good.clone();
            change(&mut changed);
            open_with(&directory, &changed).err().unwrap().to_string()
        };
        assert!(complaint(&|file| file[MAGIC.len() + 1] = 9).contains("version is 9"));
        assert!(complaint(&|file| file[MAGIC.len() + 2] = 9).contains("another genesis"));
        assert!(complaint(&|file| file[PAGE_BYTES..].fill(0)).contains("damaged"));
        assert!(complaint(&|file| file.truncate(2 * PAGE_BYTES)).contains("damaged"));
        assert!(complaint(&|file| file.clear()).contains("damaged"));
    }
}
