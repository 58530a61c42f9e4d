//! The file in which a node that stops in good order leaves a [`CleanStop`] for its next start.
//!
//! It also has the signing log's mark. So it counts for nothing if a release that does not know the file has run since.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use bcube_consensus::{Slot, Time};
use bcube_disk::checksum;
use bcube_replica::{CleanStop, SigningLog};

const VERSION: u8 = 1;

type Fields = (u8, Slot, Time, Option<Slot>);

/// A file that a crash spoils or loses only costs the next start its late votes.
pub(crate) fn write(path: &Path, stop: CleanStop, log: &SigningLog) -> io::Result<()> {
    let fields = borsh::to_vec::<Fields>(&(VERSION, stop.first_unsigned, stop.time, log.signed_through()))?;
    fs::write(path, [&fields[..], &checksum(&[&fields]).to_be_bytes()].concat())
}

/// The file is off the disk at return, before the node can sign anything that it does not cover.
pub(crate) fn take(path: &Path, log: &SigningLog) -> io::Result<Option<CleanStop>> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        bytes => bytes?,
    };
    fs::remove_file(path)?;
    File::open(path.with_file_name("."))?.sync_all()?;
    let sound = bytes.split_last_chunk().filter(|(fields, sum)| checksum(&[fields]).to_be_bytes() == **sum);
    Ok(match sound.map(|(fields, _)| borsh::from_slice::<Fields>(fields)) {
        Some(Ok((VERSION, first_unsigned, time, mark))) if mark == log.signed_through() => {
            Some(CleanStop::new(first_unsigned, time))
        }
        _ => None,
    })
}

#[cfg(test)]
mod tests {
    use bcube_consensus::Hash;

    use super::*;
    use crate::home::open_signing_log;

    #[test]
    fn it_counts_once_and_only_whole_and_with_the_signing_log_as_it_was() {
        let home = tempfile::tempdir().unwrap();
        let (path, stop) = (home.path().join("stop"), CleanStop::new(Slot(5), Time(9)));
        let log = open_signing_log(&home.path().join("log"), Hash([1; 32])).unwrap();
        write(&path, stop, &log).unwrap();
        let good = fs::read(&path).unwrap();
        assert_eq!([take(&path, &log).unwrap(), take(&path, &log).unwrap()], [Some(stop), None]);
        for index in 0..good.len() {
            let mut flipped = good.clone();
            flipped[index] ^= 1;
            for bytes in [&flipped[..], &good[..index]] {
                fs::write(&path, bytes).unwrap();
                assert_eq!(take(&path, &log).unwrap(), None);
            }
        }
        write(&path, stop, &log).unwrap();
        log.cover(Slot(7)).unwrap();
        assert_eq!(take(&path, &log).unwrap(), None);
    }
}
