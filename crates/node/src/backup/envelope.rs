//! What backups and snapshots share: a magic line and a version before, and a checksum of all after.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

#[derive(Clone, Copy)]
pub(crate) struct Envelope {
    /// That of its command too.
    pub name: &'static str,
    pub magic: &'static [u8],
    pub version: u16,
}

/// Passes bytes on to the file and the checksum.
struct Summed<'a>(&'a File, blake3::Hasher);

impl Envelope {
    pub(crate) fn starts(self, path: &Path) -> bool {
        let mut start = vec![0; self.magic.len()];
        File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == self.magic
    }

    /// `file` is on disk at return.
    pub(crate) fn write<T>(
        self,
        file: &File,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut output = BufWriter::with_capacity(1 << 16, Summed(file, blake3::Hasher::new()));
        output.write_all(&[self.magic, &self.version.to_be_bytes()].concat())?;
        let filled = fill(&mut output)?;
        let Summed(mut file, checksum) = output.into_inner().map_err(|it| it.into_error())?;
        file.write_all(checksum.finalize().as_bytes())?;
        file.sync_all().map(|()| filled)
    }

    /// Reads the whole file to check it, and stands at the start of its contents.
    pub(crate) fn open(self, path: &Path) -> io::Result<BufReader<File>> {
        let (Self { name, magic, version }, mut input) =
            (self, BufReader::with_capacity(1 << 16, File::open(path)?));
        let mut head = vec![0; magic.len() + 2];
        if input.read_exact(&mut head).is_err() || !head.starts_with(magic) {
            return Err(io::Error::other(format!("it is no {name}; give a file that `bcube {name}` wrote")));
        }
        let found = u16::from_be_bytes([head[magic.len()], head[magic.len() + 1]]);
        if found != version {
            let advice = "use the release that wrote it";
            return Err(io::Error::other(format!(
                "its version is {found}, and this release reads {version}; {advice}"
            )));
        }
        let (mut checksum, mut stored) = (blake3::Hasher::new(), [0; blake3::OUT_LEN]);
        let covered = input
            .get_ref()
            .metadata()?
            .len()
            .checked_sub(stored.len() as u64)
            .ok_or_else(|| self.damaged())?;
        input.rewind()?;
        io::copy(&mut input.by_ref().take(covered), &mut checksum)?;
        input.read_exact(&mut stored)?;
        if checksum.finalize() != stored {
            return Err(self.damaged());
        }
        input.seek(SeekFrom::Start(head.len() as u64)).map(|_| input)
    }

    pub(crate) fn damaged(self) -> io::Error {
        io::Error::other(format!("it is damaged or cut short; use another {}", self.name))
    }
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.update(bytes);
        self.0.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
