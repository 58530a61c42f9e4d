//! The latest slot in which this node may have signed something that it may sign only once.
//!
//! After a start the node signs nothing up to that slot, so one number covers every record. The file has
//! three pages: a header, and two marks that are overwritten in turn. A torn write can spoil only the mark
//! being written, and what that one stood for was never sent.
//!
//! A node that lags only guesses which slots have begun, since an upgrade may have changed their timing. So for those
//! it stores a time. Version 1 had none, and a file becomes version 2 when it gets its first.

use std::io;
use std::path::{Path, PathBuf};

use bcube_consensus::{Hash, Record, Slot, Time};
use parking_lot::Mutex;

use crate::error::NodeError;

const MAGIC: &[u8; 16] = b"bcube signed at\n";
const VERSION: u16 = 2;
const VERSION_WITHOUT_TIME: u16 = 1;
const PAGE_BYTES: usize = 4096;

#[derive(Debug, thiserror::Error)]
enum SigningLogError {
    #[error("its version is {0}, and this release reads only up to {VERSION}; run the release that wrote it")]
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
    durable: Mutex<Mark>,
    pages: Mutex<Pages>,
}

struct Pages {
    file: Box<dyn LogFile>,
    /// A torn page counts as the default.
    marks: [Mark; 2],
}

/// The node may have had a part in the slots below `slots`, and in those that start before `time`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Mark {
    slots: u64,
    time: Time,
}

impl Mark {
    pub(crate) fn through_slot(slot: Slot) -> Self {
        Self { slots: slot.next().0, ..Self::default() }
    }

    pub(crate) fn through_time(time: Time) -> Self {
        Self { time: time.plus_ms(1), ..Self::default() }
    }

    /// Covers all that either does.
    pub(crate) fn and(self, other: Self) -> Self {
        Self { slots: self.slots.max(other.slots), time: self.time.max(other.time) }
    }
}

impl SigningLog {
    /// The size of the file, which never changes.
    pub const BYTES: usize = 3 * PAGE_BYTES;

    /// The contents of a log in which nothing has been signed.
    pub fn empty(genesis_hash: Hash) -> Vec<u8> {
        let mark = mark_page(Mark::default());
        [page(&[MAGIC, &VERSION_WITHOUT_TIME.to_be_bytes(), &genesis_hash.0]), mark.clone(), mark].concat()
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
        let durable = Mutex::new(marks[0].and(marks[1]));
        Ok(Self { path: path.into(), durable, pages: Mutex::new(Pages { file, marks }) })
    }

    fn read_marks(contents: &[u8], genesis_hash: Hash) -> Result<[Mark; 2], SigningLogError> {
        let mut pages = [[0; PAGE_BYTES]; 3];
        pages.as_flattened_mut().iter_mut().zip(contents).for_each(|(to, from)| *to = *from);
        let [header, first, second] = &pages;

        let (version, rest) =
            header.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or(SigningLogError::Damaged)?;
        let version = u16::from_be_bytes(*version);
        if !(VERSION_WITHOUT_TIME..=VERSION).contains(&version) {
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
        self.durable.lock().slots.checked_sub(1).map(Slot)
    }

    /// The node may also have had a part in any slot that starts before this.
    pub fn attended_until(&self) -> Time {
        self.durable.lock().time
    }

    /// Returns once the disk covers all of `records`.
    pub fn store(&self, records: &[Record]) -> Result<(), NodeError> {
        records.iter().map(Record::slot).max().map_or(Ok(()), |slot| self.cover(slot))
    }

    /// Returns once the disk covers `slot` and all before it.
    pub fn cover(&self, slot: Slot) -> Result<(), NodeError> {
        self.cover_mark(Mark::through_slot(slot))
    }

    /// Returns once the disk covers every slot that starts by `time`.
    pub fn cover_time(&self, time: Time) -> Result<(), NodeError> {
        self.cover_mark(Mark::through_time(time))
    }

    pub(crate) fn cover_mark(&self, mark: Mark) -> Result<(), NodeError> {
        let raised = || {
            let durable = *self.durable.lock();
            Some(durable.and(mark)).filter(|raised| *raised != durable)
        };
        if raised().is_none() {
            return Ok(());
        }
        let mut pages = self.pages.lock();
        // The write that held the lock may have been this very one.
        if let Some(mark) = raised() {
            pages.write_mark(mark).map_err(|cause| NodeError::Disk { path: self.path.clone(), cause })?;
            *self.durable.lock() = mark;
        }
        Ok(())
    }
}

impl Pages {
    fn write_mark(&mut self, mark: Mark) -> io::Result<()> {
        let [first, second] = self.marks;
        if mark.time > Time(0) && first.and(second).time == Time(0) {
            self.file.overwrite(MAGIC.len() as u64, &VERSION.to_be_bytes())?;
        }
        let older = usize::from(first.and(second) != second);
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

/// The slots, a checksum, and the time. Without a time, it is as in version 1.
fn mark_page(mark: Mark) -> Vec<u8> {
    let (slots, time) = (mark.slots.to_be_bytes(), mark.time.0.to_be_bytes());
    let time = if mark.time == Time(0) { &[][..] } else { &time };
    page(&[&slots, blake3::hash(&[&slots, time].concat()).as_bytes(), time])
}

fn read_mark(page: &[u8; PAGE_BYTES]) -> Option<Mark> {
    let (slots, rest) = page.split_first_chunk()?;
    let time = rest.get(blake3::OUT_LEN..)?.first_chunk()?;
    let mark = Mark { slots: u64::from_be_bytes(*slots), time: Time(u64::from_be_bytes(*time)) };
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
    fn a_file_of_version_1_keeps_its_slot_when_it_gets_a_time() {
        let slots = 8u64.to_be_bytes();
        let marks = page(&[&slots, blake3::hash(&slots).as_bytes()]);
        let log = MemoryFile::new([page(&[MAGIC, &[0, 1], &GENESIS.0]), marks.clone(), marks].concat());
        open(&log).unwrap().cover_time(Time(500)).unwrap();
        assert_eq!(log.contents()[MAGIC.len() + 1], 2);
        assert_eq!(open(&log).unwrap().signed_through(), Some(Slot(7)));
        sign(&log, 9);
        let reopened = open(&log).unwrap();
        assert_eq!((reopened.signed_through(), reopened.attended_until()), (Some(Slot(9)), Time(501)));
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
