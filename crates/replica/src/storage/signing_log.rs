//! The latest slot in which this node may have signed something that it may sign only once.
//!
//! After a start the node signs nothing up to that slot, so one number covers every record. The file has
//! three pages: a header, and two marks that are overwritten in turn. A torn write can spoil only the mark
//! being written, and what that one stood for was never sent.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use bcube_consensus::{Hash, Record, Slot};
use parking_lot::Mutex;

use crate::error::NodeError;

const MAGIC: &[u8; 16] = b"bcube signed at\n";
const VERSION: u16 = 1;
const PAGE_BYTES: usize = 4096;

#[derive(Debug, thiserror::Error)]
enum SigningLogError {
    #[error("its version is {0}, and this release reads only {VERSION}; run the release that wrote it")]
    UnknownVersion(u16),
    #[error("it belongs to another genesis file; restore that file, or use an empty data directory")]
    OtherGenesis,
    #[error("it is damaged; check this machine's clock, then delete the file")]
    Damaged,
}

/// The file behind a [`SigningLog`].
pub trait LogFile: Send {
    /// Replaces bytes within the file, and returns once they are on disk.
    fn overwrite(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
}

/// Keeps a node from signing twice in a slot, across crashes and jumps of its clock.
pub struct SigningLog {
    path: PathBuf,
    /// The highest mark on disk. Reading it waits for no write.
    durable_mark: AtomicU64,
    pages: Mutex<Pages>,
}

struct Pages {
    file: Box<dyn LogFile>,
    /// Each page's mark: the slots below it may have been signed in. A torn page counts as 0.
    marks: [u64; 2],
}

impl SigningLog {
    /// The size of the file, which never changes.
    pub const BYTES: usize = 3 * PAGE_BYTES;

    /// The contents of a log in which nothing has been signed.
    pub fn empty(genesis_hash: Hash) -> Vec<u8> {
        [page(&[MAGIC, &VERSION.to_be_bytes(), &genesis_hash.0]), mark_page(0), mark_page(0)].concat()
    }

    /// `contents` are what `file` has on disk, and `path` names it in errors.
    pub fn open(
        path: &Path,
        genesis_hash: Hash,
        contents: &[u8],
        file: Box<dyn LogFile>,
    ) -> Result<Self, NodeError> {
        let marks = Self::read_marks(contents, genesis_hash)
            .map_err(|error| NodeError::File { path: path.into(), cause: error.into() })?;
        let durable_mark = marks[0].max(marks[1]).into();
        Ok(Self { path: path.into(), durable_mark, pages: Mutex::new(Pages { file, marks }) })
    }

    fn read_marks(contents: &[u8], genesis_hash: Hash) -> Result<[u64; 2], SigningLogError> {
        let mut pages = [[0; PAGE_BYTES]; 3];
        pages.as_flattened_mut().iter_mut().zip(contents).for_each(|(to, from)| *to = *from);
        let [header, first, second] = &pages;

        let (version, rest) =
            header.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or(SigningLogError::Damaged)?;
        let version = u16::from_be_bytes(*version);
        if version != VERSION {
            return Err(SigningLogError::UnknownVersion(version));
        }
        let marks = [first, second].map(read_mark);
        if contents.len() < Self::BYTES || marks == [None, None] {
            return Err(SigningLogError::Damaged);
        }
        if !rest.starts_with(&genesis_hash.0) {
            return Err(SigningLogError::OtherGenesis);
        }
        Ok(marks.map(Option::unwrap_or_default))
    }

    /// The latest slot in which the node may have signed.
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
}

impl Pages {
    fn write_mark(&mut self, mark: u64) -> io::Result<()> {
        let older = usize::from(self.marks[1] < self.marks[0]);
        self.file.overwrite(((1 + older) * PAGE_BYTES) as u64, &mark_page(mark))?;
        self.marks[older] = mark;
        Ok(())
    }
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
    use super::*;
    use crate::manual::MemoryFile;

    const GENESIS: Hash = Hash([1; 32]);

    fn open(file: &MemoryFile) -> Result<SigningLog, NodeError> {
        SigningLog::open("log".as_ref(), GENESIS, &file.contents(), Box::new(file.clone()))
    }

    fn sign(file: &MemoryFile, slot: u64) {
        open(file).unwrap().store(&[Record::Proposal { slot: Slot(slot), root: GENESIS }]).unwrap();
    }

    fn open_with(contents: &[u8]) -> Result<SigningLog, NodeError> {
        open(&MemoryFile::new(contents.into()))
    }

    #[test]
    fn latest_signed_slot_survives_a_restart_and_the_file_does_not_grow() {
        let log = MemoryFile::new(SigningLog::empty(GENESIS));
        assert_eq!(open(&log).unwrap().signed_through(), None);
        for (slot, latest) in [(0, 0), (7, 7), (3, 7), (8, 8), (9, 9)] {
            sign(&log, slot);
            assert_eq!(open(&log).unwrap().signed_through(), Some(Slot(latest)));
            assert_eq!(log.contents().len(), 3 * PAGE_BYTES);
        }
    }

    #[test]
    fn write_torn_at_any_byte_keeps_the_slot_before_it() {
        let log = MemoryFile::new(SigningLog::empty(GENESIS));
        sign(&log, 1);
        for slot in 2..5 {
            let before = log.contents();
            sign(&log, slot);
            let after = log.contents();
            for cut in (0..before.len()).filter(|at| before[*at] != after[*at]) {
                let torn = [&after[..cut], &before[cut..]].concat();
                assert_eq!(open_with(&torn).unwrap().signed_through(), Some(Slot(slot - 1)));
            }
        }
    }

    #[test]
    fn foreign_or_damaged_file_is_refused_by_name() {
        let log = MemoryFile::new(SigningLog::empty(GENESIS));
        sign(&log, 1);
        let good = log.contents();
        let complaint = |change: &dyn Fn(&mut Vec<u8>)| {
            let mut changed = good.clone();
            change(&mut changed);
            open_with(&changed).err().unwrap().to_string()
        };
        assert!(complaint(&|file| file[MAGIC.len() + 1] = 9).contains("version is 9"));
        assert!(complaint(&|file| file[MAGIC.len() + 2] = 9).contains("another genesis"));
        assert!(complaint(&|file| file[PAGE_BYTES..].fill(0)).contains("damaged"));
        assert!(complaint(&|file| file.truncate(2 * PAGE_BYTES)).contains("damaged"));
        assert!(complaint(&|file| file.clear()).contains("damaged"));
    }
}
