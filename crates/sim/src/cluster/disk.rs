//! Files in memory that a crash can catch between two flushes, and that a loss of power can tear.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use bcube_replica::LogFile;
use parking_lot::Mutex;
use rand::Rng;
use redb::{BackendError, StorageBackend};

const PAGE_BYTES: usize = 4096;
/// A disk writes this much whole or not at all.
const SECTOR_BYTES: usize = 512;

/// `None` is zeros. Clones of a file share their pages.
type Page = Option<Arc<[u8; PAGE_BYTES]>>;

#[derive(Clone, Debug, Default)]
struct Contents {
    len: u64,
    pages: Vec<Page>,
    flushed_len: u64,
    /// What the disk has of the pages that were written since the last flush.
    unflushed: BTreeMap<usize, Page>,
}

/// It outlasts a process.
#[derive(Debug, Default)]
pub(super) struct File(Arc<Mutex<Contents>>);

/// The files beside a ledger's. Their names reach the disk at once.
#[derive(Default)]
pub(super) struct Folder(Arc<Mutex<BTreeMap<String, File>>>);

struct OpenFolder(Arc<Mutex<BTreeMap<String, File>>>, Fuse);

/// Ends a process at a chosen point: before a flush, after one, or amid its sends.
#[derive(Clone, Debug, Default)]
pub(super) struct Fuse(Arc<Mutex<FuseState>>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum FuseState {
    #[default]
    Unlit,
    PointsLeft(u32),
    FlushesLeft(u32),
    Blown,
}

/// One process's hold on a file. Once its fuse has blown, nothing that it does reaches the file.
#[derive(Debug)]
pub(super) struct OpenFile(Arc<Mutex<Contents>>, Fuse);

impl Fuse {
    pub(super) fn light(&self, points: Option<u32>) {
        *self.0.lock() = points.map_or(FuseState::Unlit, FuseState::PointsLeft);
    }

    /// Only the point before each flush counts.
    pub(super) fn light_for_flush(&self, flushes: u32) {
        *self.0.lock() = FuseState::FlushesLeft(flushes);
    }

    pub(super) fn blow(&self) {
        *self.0.lock() = FuseState::Blown;
    }

    pub(super) fn has_blown(&self) -> bool {
        *self.0.lock() == FuseState::Blown
    }

    /// A point at which the process can die.
    pub(super) fn pass(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        if let FuseState::PointsLeft(points) = *state {
            *state = points.checked_sub(1).map_or(FuseState::Blown, FuseState::PointsLeft);
        }
        drop(state);
        self.check()
    }

    fn pass_before_flush(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        if let FuseState::FlushesLeft(flushes) = *state {
            *state = flushes.checked_sub(1).map_or(FuseState::Blown, FuseState::FlushesLeft);
        }
        drop(state);
        self.pass()
    }

    fn check(&self) -> io::Result<()> {
        if self.has_blown() { Err(io::Error::other("the process is dead")) } else { Ok(()) }
    }
}

impl File {
    pub(super) fn with_bytes(bytes: &[u8]) -> Self {
        let mut contents = Contents::default();
        contents.set_len(bytes.len() as u64);
        contents.write(0, bytes);
        contents.flush();
        Self(Arc::new(Mutex::new(contents)))
    }

    pub(super) fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(self.0.lock().clone())))
    }

    pub(super) fn open(&self, fuse: &Fuse) -> OpenFile {
        OpenFile(self.0.clone(), fuse.clone())
    }

    /// Flushes it, as a node does with the signing log before it trusts what it reads.
    pub(super) fn flush_and_read(&self) -> Vec<u8> {
        let mut contents = self.0.lock();
        contents.flush();
        let mut bytes = vec![0; contents.len as usize];
        contents.read(0, &mut bytes);
        bytes
    }

    /// Of what was not flushed, any sectors may be lost. Returns whether some were, and others were not.
    pub(super) fn lose_power(&self, rng: &mut impl Rng) -> bool {
        let contents = &mut *self.0.lock();
        let (lost_share, mut has_lost, mut has_kept) =
            ([0.02, 0.5, 0.5, 1.0][rng.random_range(0..4)], false, false);
        for (index, old) in std::mem::take(&mut contents.unflushed) {
            let Some(Some(new)) = contents.pages.get_mut(index) else { continue };
            let old = old.map_or([0; PAGE_BYTES], |old| *old);
            let sectors = Arc::make_mut(new).chunks_mut(SECTOR_BYTES).zip(old.chunks(SECTOR_BYTES));
            for (new, old) in sectors.filter(|(new, old)| new != old) {
                if rng.random_bool(lost_share) {
                    new.copy_from_slice(old);
                    has_lost = true;
                } else {
                    has_kept = true;
                }
            }
        }
        if contents.flushed_len < contents.len && rng.random_bool(lost_share) {
            contents.set_len(contents.flushed_len);
        }
        contents.flush();
        has_lost && has_kept
    }
}

impl Folder {
    pub(super) fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(
            self.0.lock().iter().map(|(name, file)| (name.clone(), file.copy())).collect(),
        )))
    }

    pub(super) fn open(&self, fuse: &Fuse) -> Arc<dyn bcube_disk::Folder> {
        Arc::new(OpenFolder(self.0.clone(), fuse.clone()))
    }

    /// As [`File::lose_power`], for each.
    pub(super) fn lose_power(&self, rng: &mut impl Rng) -> bool {
        self.0.lock().values().filter(|file| file.lose_power(rng)).count() > 0
    }
}

impl bcube_disk::Folder for OpenFolder {
    fn open(&self, name: &str) -> io::Result<Option<bcube_disk::File>> {
        self.1.check().map(|()| self.0.lock().get(name).map(|file| Arc::new(file.open(&self.1)) as _))
    }

    fn create(&self, name: &str) -> io::Result<bcube_disk::File> {
        self.1.check().map(|()| Arc::new(self.0.lock().entry(name.into()).or_default().open(&self.1)) as _)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.1.check().map(|()| drop(self.0.lock().remove(name)))
    }
}

impl Contents {
    fn set_len(&mut self, len: u64) {
        self.len = len;
        self.pages.resize((len as usize).div_ceil(PAGE_BYTES), None);
    }

    fn flush(&mut self) {
        self.flushed_len = self.len;
        self.unflushed.clear();
    }

    fn read(&self, mut offset: usize, mut out: &mut [u8]) {
        while !out.is_empty() {
            let (page, within) = (&self.pages[offset / PAGE_BYTES], offset % PAGE_BYTES);
            let part;
            (part, out) = out.split_at_mut(out.len().min(PAGE_BYTES - within));
            match page {
                Some(page) => part.copy_from_slice(&page[within..within + part.len()]),
                None => part.fill(0),
            }
            offset += part.len();
        }
    }

    fn write(&mut self, mut offset: usize, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (index, within) = (offset / PAGE_BYTES, offset % PAGE_BYTES);
            let part;
            (part, bytes) = bytes.split_at(bytes.len().min(PAGE_BYTES - within));
            let page = &mut self.pages[index];
            self.unflushed.entry(index).or_insert_with(|| page.clone());
            match Arc::<[u8]>::from(part).try_into() {
                Ok(whole) => *page = Some(whole),
                Err(_) => Arc::make_mut(page.get_or_insert_with(|| Arc::new([0; PAGE_BYTES])))
                    [within..within + part.len()]
                    .copy_from_slice(part),
            }
            offset += part.len();
        }
    }
}

impl OpenFile {
    fn within(&self, offset: u64, len: usize, work: impl FnOnce(&mut Contents)) -> io::Result<()> {
        self.1.check()?;
        let mut contents = self.0.lock();
        let is_within = offset.saturating_add(len as u64) <= contents.len;
        is_within.then(|| work(&mut contents)).ok_or(io::ErrorKind::UnexpectedEof.into())
    }

    fn flush(&self) -> io::Result<()> {
        self.1.pass_before_flush()?;
        self.0.lock().flush();
        self.1.pass()
    }
}

impl StorageBackend for OpenFile {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.lock().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.within(offset, out.len(), |contents| contents.read(offset as usize, out))?)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        Ok(self.within(0, 0, |contents| contents.set_len(len))?)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(self.flush()?)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        Ok(self.within(offset, bytes.len(), |contents| contents.write(offset as usize, bytes))?)
    }
}

impl LogFile for OpenFile {
    fn overwrite(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.within(offset, bytes.len(), |contents| contents.write(offset as usize, bytes))?;
        self.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::world::seeded_rng;

    #[test]
    fn a_loss_of_power_keeps_what_was_flushed_and_any_sectors_of_the_rest() {
        let mut torn = 0;
        for seed in 0..40 {
            let (file, fuse) = (File::with_bytes(&[0; 3 * PAGE_BYTES]), Fuse::default());
            let mut open = file.open(&fuse);
            open.overwrite(100, &[1; 2 * PAGE_BYTES]).unwrap();
            let flushed = file.flush_and_read();
            fuse.light(Some(0));
            assert!(open.overwrite(0, &[2; 3 * PAGE_BYTES]).is_err() && open.write(0, &[3]).is_err());
            assert_eq!(file.copy().flush_and_read(), [2; 3 * PAGE_BYTES], "a kill alone loses nothing");

            let is_torn = file.lose_power(&mut seeded_rng(seed, "power", 0));
            let left = file.flush_and_read();
            let mut sectors = left.chunks(SECTOR_BYTES).zip(flushed.chunks(SECTOR_BYTES));
            assert!(sectors.all(|(left, flushed)| left == flushed || left == [2; SECTOR_BYTES]));
            assert_eq!(is_torn, left != flushed && left != [2; 3 * PAGE_BYTES]);
            torn += u32::from(is_torn);
        }
        assert!((10..40).contains(&torn), "{torn}");
    }
}
