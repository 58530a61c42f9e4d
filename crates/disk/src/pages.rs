//! Checks each page that `redb` reads. The library itself trusts them, and may panic on a damaged one.
//!
//! The file's first page is the caller's. Groups follow: a page of checksums, and the 1,024 pages that they belong to.
//! `redb` never overwrites a page that its last durable commit uses, so a page and its checksum need not reach the disk
//! together. Its header is the exception, and shares a sector with its own checksum.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::{Arc, OnceLock};
use std::{fmt, io};

use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};

use crate::{File, checksum, damage, read_at};

/// That of `redb` too.
pub const PAGE_BYTES: usize = 4096;
const PAGE: u64 = PAGE_BYTES as u64;
const SUM_BYTES: usize = 4;
const GROUP_PAGES: u64 = PAGE / SUM_BYTES as u64;
const HEADER_BYTES: usize = 512 - SUM_BYTES;
/// Their checksums take 16 MiB, and cover 16 GiB.
const MOST_CACHED_GROUPS: usize = 4096;

/// A backend for `redb`.
pub struct CheckedPages {
    file: File,
    groups: Mutex<BTreeMap<u64, Sums>>,
    before_sync: Box<dyn Fn() -> io::Result<()> + Send + Sync>,
    first_damage: Arc<OnceLock<String>>,
}

struct Sums {
    bytes: Vec<u8>,
    is_changed: bool,
}

impl CheckedPages {
    /// `before_sync` flushes whatever the database refers to.
    pub fn new(file: File, before_sync: impl Fn() -> io::Result<()> + Send + Sync + 'static) -> Self {
        let (groups, first_damage) = Default::default();
        Self { file, groups, before_sync: Box::new(before_sync), first_damage }
    }

    /// Set once a page has failed. After that, `redb` only reports that there was an error.
    pub fn first_damage(&self) -> Arc<OnceLock<String>> {
        self.first_damage.clone()
    }

    fn check(&self, page: u64, bytes: &[u8], stored: &[u8]) -> io::Result<()> {
        if sum_of(page, bytes) == stored {
            return Ok(());
        }
        let what = || format!("the page at byte {} fails its checksum", offset_of(page));
        Err(damage(self.first_damage.get_or_init(what).clone()))
    }

    fn with_sums<T>(&self, page: u64, work: impl FnOnce(&mut Sums, usize) -> T) -> io::Result<T> {
        let (mut groups, group) = (self.groups.lock(), page / GROUP_PAGES);
        if groups.len() >= MOST_CACHED_GROUPS
            && !groups.contains_key(&group)
            && let Some((&evicted, sums)) = groups.iter_mut().nth(page as usize % MOST_CACHED_GROUPS)
        {
            self.save(evicted, sums)?;
            groups.remove(&evicted);
        }
        let sums = match groups.entry(group) {
            Entry::Occupied(cached) => cached.into_mut(),
            Entry::Vacant(place) => place.insert(Sums {
                bytes: read_at(&self.file, offset_of_sums(group), PAGE_BYTES)?,
                is_changed: false,
            }),
        };
        Ok(work(sums, (page % GROUP_PAGES) as usize * SUM_BYTES))
    }

    fn save(&self, group: u64, sums: &mut Sums) -> io::Result<()> {
        if sums.is_changed {
            self.file.write(offset_of_sums(group), &sums.bytes)?;
            sums.is_changed = false;
        }
        Ok(())
    }
}

fn sum_of(page: u64, bytes: &[u8]) -> [u8; SUM_BYTES] {
    checksum(&[&page.to_be_bytes(), bytes]).to_be_bytes()
}

fn offset_of_sums(group: u64) -> u64 {
    (1 + group * (GROUP_PAGES + 1)) * PAGE
}

fn offset_of(page: u64) -> u64 {
    offset_of_sums(page / GROUP_PAGES) + (1 + page % GROUP_PAGES) * PAGE
}

/// The pages that whole ones at `offset` are.
fn pages(offset: u64, bytes: usize) -> io::Result<std::ops::RangeFrom<u64>> {
    match offset.is_multiple_of(PAGE) && bytes.is_multiple_of(PAGE_BYTES) && offset > 0 {
        true => Ok(offset / PAGE..),
        false => Err(io::Error::other(format!("{bytes} bytes at {offset} are no whole pages"))),
    }
}

impl StorageBackend for CheckedPages {
    fn len(&self) -> Result<u64, BackendError> {
        let all = (self.file.len()? / PAGE).saturating_sub(1);
        Ok((all - all.div_ceil(GROUP_PAGES + 1)) * PAGE)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        if offset == 0 && out.len() <= HEADER_BYTES {
            let sector = read_at(&self.file, offset_of(0), HEADER_BYTES + SUM_BYTES)?;
            out.copy_from_slice(&sector[..out.len()]);
            return Ok(self.check(0, &sector[..HEADER_BYTES], &sector[HEADER_BYTES..])?);
        }
        for (page, out) in pages(offset, out.len())?.zip(out.chunks_mut(PAGE_BYTES)) {
            self.file.read(offset_of(page), out)?;
            let stored = self.with_sums(page, |sums, at| [0, 1, 2, 3].map(|byte| sums.bytes[at + byte]))?;
            self.check(page, out, &stored)?;
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        if offset == 0 && data.len() <= HEADER_BYTES {
            let header = [data, &[0; HEADER_BYTES][data.len()..]].concat();
            return self.file.write(offset_of(0), &[&header[..], &sum_of(0, &header)].concat());
        }
        for (page, data) in pages(offset, data.len())?.zip(data.chunks(PAGE_BYTES)) {
            self.file.write(offset_of(page), data)?;
            let sum = sum_of(page, data);
            self.with_sums(page, |sums, at| {
                sums.bytes[at..at + SUM_BYTES].copy_from_slice(&sum);
                sums.is_changed = true;
            })?;
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let (pages, mut groups) = (len.div_ceil(PAGE), self.groups.lock());
        groups.split_off(&pages.div_ceil(GROUP_PAGES));
        self.file.set_len((1 + pages + pages.div_ceil(GROUP_PAGES)) * PAGE)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        (self.before_sync)()?;
        self.groups.lock().iter_mut().try_for_each(|(&group, sums)| self.save(group, sums))?;
        self.file.sync_data()
    }
}

impl fmt::Debug for CheckedPages {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("CheckedPages").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Folder, MemoryFolder};

    #[test]
    fn pages_on_both_sides_of_a_groups_end_read_back_unless_one_has_changed() {
        let file = MemoryFolder::default().create("pages").unwrap();
        let open = || CheckedPages::new(file.clone(), || Ok(()));
        let (written, offset) = (open(), (GROUP_PAGES - 1) * PAGE);
        let data = [[1; PAGE_BYTES], [2; PAGE_BYTES]].concat();
        for pages in [1, GROUP_PAGES, GROUP_PAGES + 1] {
            written.set_len(pages * PAGE).unwrap();
            assert_eq!(written.len().unwrap(), pages * PAGE);
        }
        written.write(offset, &data).and_then(|()| written.sync_data()).unwrap();
        let read = || {
            let mut out = vec![0; data.len()];
            open().read(offset, &mut out).map(|()| out).map_err(|error| io::Error::from(error).kind())
        };
        assert_eq!(read(), Ok(data.clone()));
        file.write(offset_of(GROUP_PAGES) + 9, &[3]).unwrap();
        assert_eq!(read(), Err(io::ErrorKind::InvalidData));
    }
}
