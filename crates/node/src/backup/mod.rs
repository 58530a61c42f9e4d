//! Copies a chain or its state to a file, whether or not its node runs, and brings it back.

mod envelope;
mod export;
pub(crate) mod format;
mod restore;
mod snapshot;
pub(crate) mod socket;
pub(crate) mod source;
mod state_dump;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::path::Path;

use bcube_ledger::{ChainConfig, Ledger};
use bcube_replica::NodeError;
use bcube_spec::Genesis;

use self::export::export;
pub use self::format::{ChainFiles, Extent};
use self::format::{ENVELOPE, Item};
pub use self::restore::Backup;
pub use self::snapshot::{Draft, SnapshotFile};
use self::source::Request;
use crate::home::DataDirectory;

const OTHER_GENESIS: &str = "the node runs with another genesis file than its home now holds";

/// Whether the file starts as a backup does.
pub fn is_backup(path: &Path) -> bool {
    ENVELOPE.starts(path)
}

/// Whether the file starts as a snapshot does.
pub fn is_snapshot(path: &Path) -> bool {
    snapshot::ENVELOPE.starts(path)
}

/// Writes the head's state. `text` is that of the genesis file. `output` is on disk at return.
pub fn write_snapshot(output: &File, text: &str, directory: &Path, genesis: Genesis) -> io::Result<Extent> {
    snapshot::ENVELOPE.write(output, |output| {
        borsh::to_writer(&mut *output, text)?;
        source::fetch(Request::Snapshot, directory, genesis.into_spec(), output)
    })
}

/// Writes all accounts after `block`, or the head, as JSON. `output` is on disk at return.
pub fn write_state(
    output: &File,
    block: Option<u64>,
    directory: &Path,
    genesis: Genesis,
) -> io::Result<Extent> {
    let mut buffered = BufWriter::new(output);
    let extent = source::fetch(Request::State(block), directory, genesis.into_spec(), &mut buffered)?;
    buffered.flush().and_then(|()| output.sync_all()).map(|()| extent)
}

/// Writes the executed slots of the node with this data directory. `output` is on disk at return.
pub fn write(output: &File, files: ChainFiles, directory: &Path, chain: ChainConfig) -> io::Result<Extent> {
    ENVELOPE.write(output, |output| {
        borsh::to_writer(&mut *output, &Item::Files(files))?;
        write_slots(output, directory, chain)
    })
}

fn write_slots(output: &mut dyn Write, directory: &Path, chain: ChainConfig) -> io::Result<Extent> {
    let mut found = None;
    let genesis_hash = chain.network.0;
    let mut put = |item: Item| {
        if let Item::Extent(extent) = item {
            found = Some(extent).filter(|extent| extent.genesis_hash == genesis_hash);
        }
        borsh::to_writer(&mut *output, &item)
    };
    match DataDirectory::lock(directory) {
        Ok(held) => export(&Ledger::open(&held.ledger(), chain).map_err(io::Error::other)?, put)?,
        Err(NodeError::HomeInUse { .. }) => {
            let broken = |error| {
                io::Error::other(format!(
                    "the running node did not hand its chain out: {error}. If it has pruned, make a snapshot"
                ))
            };
            let mut input = BufReader::new(socket::connect(directory, socket::BACKUP).map_err(broken)?);
            loop {
                match Item::read(&mut input).map_err(broken)? {
                    Item::End => break put(Item::End)?,
                    item => put(item)?,
                }
            }
        }
        Err(error) => return Err(io::Error::other(error)),
    }
    found.ok_or_else(|| io::Error::other(OTHER_GENESIS))
}
