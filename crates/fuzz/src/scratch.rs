//! Temporary files and directories, for the decoders that read from disk.

use std::path::Path;

use tempfile::TempDir;

/// The directory is removed afterwards. A file that `work` leaves open stays usable.
pub(crate) fn in_scratch<T>(work: impl FnOnce(&Path) -> T) -> T {
    work(TempDir::new().unwrap().path())
}

pub(crate) fn in_file(contents: &[u8], check: fn(&Path) -> bool) -> bool {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, contents).unwrap();
    check(file.path())
}
