//! Copies a chain to a file, whether or not its node runs, and brings it back.

mod export;
pub(crate) mod format;
mod restore;
pub(crate) mod socket;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

use bcube_ledger::{ChainConfig, Ledger};

use self::export::export;
pub use self::format::{ChainFiles, Extent};
use self::format::{Item, MAGIC, VERSION};
pub use self::restore::Backup;
use crate::home::DataDirectory;
use bcube_replica::NodeError;

/// Whether the file starts as a backup does.
pub fn is_backup(path: &Path) -> bool {
    let mut start = [0; MAGIC.len()];
    File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *MAGIC
}

/// Writes the executed slots of the node with this data directory. `output` is on disk at return.
pub fn write(output: &File, files: ChainFiles, directory: &Path, chain: ChainConfig) -> io::Result<Extent> {
    let (mut output, mut checksum, mut found) = (BufWriter::new(output), blake3::Hasher::new(), None);
    let mut put_bytes = |bytes: &[u8]| {
        checksum.update(bytes);
        output.write_all(bytes)
    };
    put_bytes(&[&MAGIC[..], &VERSION.to_be_bytes(), &borsh::to_vec(&Item::Files(files))?].concat())?;
    let genesis_hash = chain.network.0;
    let mut put = |item: Item| {
        if let Item::Extent(extent) = item {
            found = Some(extent).filter(|extent| extent.genesis_hash == genesis_hash);
        }
        put_bytes(&borsh::to_vec(&item)?)
    };
    match DataDirectory::lock(directory) {
        Ok(held) => export(&Ledger::open(&held.ledger(), chain).map_err(io::Error::other)?, put)?,
        Err(NodeError::HomeInUse { .. }) => {
            let broken =
                |error| io::Error::other(format!("the running node did not hand its chain out: {error}"));
            let mut input = BufReader::new(socket::connect(directory).map_err(broken)?);
            loop {
                match Item::read(&mut input).map_err(broken)? {
                    Item::End => break put(Item::End)?,
                    item => put(item)?,
                }
            }
        }
        Err(error) => return Err(io::Error::other(error)),
    }
    output.write_all(checksum.finalize().as_bytes())?;
    output.into_inner()?.sync_all()?;
    found.ok_or_else(|| io::Error::other("the node runs with another genesis file than its home now holds"))
}
