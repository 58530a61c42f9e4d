//! Files that outlast crashes and notice damage. They may be the system's, in memory or simulated.
//!
//! Damage is an [`io::Error`] of the kind [`InvalidData`](io::ErrorKind::InvalidData).

mod folder;
mod pages;
mod wal;

use std::io;

pub use folder::{File, Folder, MemoryFolder, SystemFolder, read_at, write_at};
pub use pages::{CheckedPages, PAGE_BYTES};
pub use wal::WriteAheadLog;

/// The CRC-32 of these parts in a row.
pub fn checksum(parts: &[&[u8]]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize()
}

fn damage(what: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what)
}
