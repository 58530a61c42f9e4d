//! Writing files so that a crash leaves none half written.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Context;

/// File modes.
pub(crate) const FOR_ALL: u32 = 0o644;
pub(super) const FOR_OWNER: u32 = 0o600;

/// Writes so that a reader, or a crash, finds the old file or the whole new one.
pub(crate) fn write_atomically(path: &Path, text: &str, mode: u32) -> anyhow::Result<()> {
    let draft = path.with_added_extension("new");
    let write = || {
        // A draft that a crash left behind would keep its old mode.
        if draft.exists() {
            fs::remove_file(&draft)?;
        }
        let mut file = File::options().write(true).create_new(true).mode(mode).open(&draft)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        File::open(path.with_file_name("."))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
