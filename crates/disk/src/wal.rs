//! Makes a change durable with one small write, so that a database can put off its own, much larger one.
//!
//! An entry is a version byte, the length and the checksum of its body, a checksum of those and of its offset, and the
//! body. Numbers have four big-endian bytes.

use std::io;

use crate::{File, checksum, damage, read_at, write_at};

const VERSION: u8 = 1;
const HEAD_BYTES: usize = 13;

/// Entries since the database last reached the disk.
pub struct WriteAheadLog {
    file: File,
    end: u64,
}

struct Head {
    version: u8,
    bytes: usize,
    checksum: u32,
}

impl WriteAheadLog {
    /// Also gives the entries. A crash can tear only the last, which is dropped; a bad one before others is damage.
    pub fn open(file: File) -> io::Result<(Self, Vec<Vec<u8>>)> {
        let bytes = read_at(&file, 0, file.len()?.try_into().map_err(io::Error::other)?)?;
        let (mut entries, mut end) = (Vec::new(), 0);
        while let Some(head) = Head::at(&bytes, end) {
            if head.version != VERSION {
                return Err(io::Error::other(format!(
                    "its log has version {}, and this release reads only {VERSION}; run the release that wrote it",
                    head.version
                )));
            }
            let body = bytes[end + HEAD_BYTES..].get(..head.bytes);
            let Some(body) = body.filter(|body| checksum(&[body]) == head.checksum) else { break };
            entries.push(body.to_vec());
            end += HEAD_BYTES + body.len();
        }
        let next = end + Head::at(&bytes, end).map_or(1, |torn| HEAD_BYTES + torn.bytes);
        if (next..bytes.len()).any(|offset| bytes[offset] == VERSION && Head::at(&bytes, offset).is_some()) {
            return Err(damage(format!("entry {} of its log fails its checksum", entries.len())));
        }
        // A process that was killed may have left its last entry in the system's cache alone.
        if !bytes.is_empty() {
            file.set_len(end as u64)?;
            file.sync_data()?;
        }
        Ok((Self { file, end: end as u64 }, entries))
    }

    /// The size of its entries.
    pub fn bytes(&self) -> u64 {
        self.end
    }

    /// The entry is on disk at return.
    pub fn append(&mut self, body: &[u8]) -> io::Result<()> {
        let bytes = u32::try_from(body.len()).map_err(io::Error::other)?;
        let fields = [&[VERSION][..], &bytes.to_be_bytes(), &checksum(&[body]).to_be_bytes()].concat();
        let entry =
            [&fields[..], &checksum(&[&self.end.to_be_bytes(), &fields]).to_be_bytes(), body].concat();
        write_at(&self.file, self.end, &entry)?;
        self.file.sync_data()?;
        self.end += entry.len() as u64;
        Ok(())
    }

    /// The database has all the entries on disk.
    pub fn clear(&mut self) -> io::Result<()> {
        if self.end > 0 {
            // Without the flush, old entries could follow a torn new one, and look like damage.
            self.file.set_len(0)?;
            self.end = 0;
            self.file.sync_data()?;
        }
        Ok(())
    }
}

impl Head {
    fn at(log: &[u8], offset: usize) -> Option<Self> {
        let (fields, stored) = log.get(offset..offset + HEAD_BYTES)?.split_last_chunk()?;
        let number = |at: usize| fields[at..].first_chunk().copied().map(u32::from_be_bytes);
        let head = Self { version: fields[0], bytes: number(1)? as usize, checksum: number(5)? };
        (checksum(&[&(offset as u64).to_be_bytes(), fields]) == u32::from_be_bytes(*stored)).then_some(head)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Folder, MemoryFolder};

    const LAST_ENTRY: u64 = 2 * (HEAD_BYTES as u64 + 3);

    fn three_entries() -> File {
        let file = MemoryFolder::default().create("log").unwrap();
        let (mut log, _) = WriteAheadLog::open(file.clone()).unwrap();
        (1..=3).for_each(|byte| log.append(&[byte; 3]).unwrap());
        file
    }

    #[test]
    fn a_log_that_is_cut_anywhere_keeps_its_whole_entries_and_takes_more() {
        for end in 0..=three_entries().len().unwrap() {
            let file = three_entries();
            file.set_len(end).unwrap();
            let (mut log, mut entries) = WriteAheadLog::open(file.clone()).unwrap();
            assert_eq!(entries.len() as u64, end / (LAST_ENTRY / 2));
            log.append(&[9]).unwrap();
            entries.push(vec![9]);
            assert_eq!(WriteAheadLog::open(file).unwrap().1, entries);
        }
    }

    #[test]
    fn a_flipped_bit_before_the_last_entry_is_damage() {
        for offset in 0..three_entries().len().unwrap() {
            let file = three_entries();
            file.write(offset, &[read_at(&file, offset, 1).unwrap()[0] ^ 4]).unwrap();
            let opened = WriteAheadLog::open(file).map(|(_, entries)| entries.len()).map_err(|it| it.kind());
            assert_eq!(opened, if offset < LAST_ENTRY { Err(io::ErrorKind::InvalidData) } else { Ok(2) });
        }
    }
}
