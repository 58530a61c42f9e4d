//! Files by name.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use parking_lot::Mutex;
use redb::StorageBackend;
use redb::backends::{FileBackend, InMemoryBackend};

/// Bytes that are read and written by offset.
pub type File = Arc<dyn StorageBackend>;

/// A directory without subdirectories.
pub trait Folder: Send + Sync {
    /// `None` if there is no such file.
    fn open(&self, name: &str) -> io::Result<Option<File>>;

    /// Opens the file, or makes an empty one. Its name is on disk at return.
    fn create(&self, name: &str) -> io::Result<File>;

    /// The file must exist.
    fn remove(&self, name: &str) -> io::Result<()>;
}

/// A directory of the operating system, which must exist.
pub struct SystemFolder(PathBuf);

/// It ends with its last clone.
#[derive(Clone, Default)]
pub struct MemoryFolder(Arc<Mutex<BTreeMap<String, File>>>);

impl SystemFolder {
    /// It touches nothing yet.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    fn file(&self, name: &str, may_create: bool) -> io::Result<File> {
        let file = fs::File::options().read(true).write(true).create(may_create).open(self.0.join(name))?;
        Ok(Arc::new(FileBackend::new(file)))
    }
}

impl Folder for SystemFolder {
    fn open(&self, name: &str) -> io::Result<Option<File>> {
        match self.file(name, false) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            opened => opened.map(Some),
        }
    }

    fn create(&self, name: &str) -> io::Result<File> {
        let file = self.file(name, true)?;
        fs::File::open(&self.0)?.sync_all().map(|()| file)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }
}

impl Folder for MemoryFolder {
    fn open(&self, name: &str) -> io::Result<Option<File>> {
        Ok(self.0.lock().get(name).cloned())
    }

    fn create(&self, name: &str) -> io::Result<File> {
        Ok(self.0.lock().entry(name.into()).or_insert_with(|| Arc::new(InMemoryBackend::new())).clone())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.lock().remove(name).map(drop).ok_or(io::ErrorKind::NotFound.into())
    }
}

/// The file must have all these bytes.
pub fn read_at(file: &File, offset: u64, bytes: usize) -> io::Result<Vec<u8>> {
    let mut out = vec![0; bytes];
    file.read(offset, &mut out)?;
    Ok(out)
}

/// The file grows if it must.
pub fn write_at(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    let end = offset + bytes.len() as u64;
    if file.len()? < end {
        file.set_len(end)?;
    }
    Ok(file.write(offset, bytes)?)
}
