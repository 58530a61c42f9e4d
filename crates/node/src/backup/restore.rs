//! Builds a database from a backup.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use bcube_consensus::Hash;
use bcube_consensus::chain::ConsensusGenesis;
use bcube_ledger::{ChainConfig, Ledger, LedgerFiles, Setting};

use super::format::{ChainFiles, ENVELOPE, Extent, Item};
use crate::home::DataDirectory;
use bcube_net::wall_clock;
use bcube_replica::NodeError;

/// These bound the memory of one commit.
const BATCH_ITEMS: usize = 1 << 10;
const BATCH_BYTES: usize = 8 << 20;

/// A backup whose checksum holds.
pub struct Backup {
    /// As they were in the home when the backup was made.
    pub files: ChainFiles,
    /// What the backup claims. Only a restore checks it against the slots.
    pub extent: Extent,
    path: PathBuf,
    input: BufReader<File>,
}

impl Backup {
    /// Reads the whole file to check it. Refuses a damaged one, and one of another format version.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut input = ENVELOPE.open(path)?;
        match (Item::read(&mut input), Item::read(&mut input)) {
            (Ok(Item::Files(files)), Ok(Item::Extent(extent))) => {
                Ok(Self { files, extent, path: path.into(), input })
            }
            _ => Err(ENVELOPE.damaged()),
        }
    }

    /// Executes every slot again. Only once that has led to the backup's head does the new database take the
    /// place of the old, whose files are kept under the names that are returned. `progress` is told the next slot.
    pub fn restore(
        mut self,
        directory: &DataDirectory,
        network: &ConsensusGenesis,
        chain: ChainConfig,
        progress: impl FnMut(u64),
    ) -> Result<Vec<PathBuf>, NodeError> {
        let draft = LedgerFiles::at(&directory.ledger().with_added_extension("restoring"));
        // An earlier try may have left one.
        draft.remove()?;
        let ledger = Ledger::open(draft.path(), chain)?;
        let (executed, round_ms) = (self.execute(&ledger, progress), longest_round_ms(&ledger));
        drop(ledger);
        executed.inspect_err(|_| drop(draft.remove()))?;
        install(directory, network.genesis_hash, round_ms.max(network.schedule.round_ms()), &draft, None)
    }

    fn execute(&mut self, ledger: &Ledger, mut progress: impl FnMut(u64)) -> Result<(), NodeError> {
        let unsound = |cause| NodeError::File { path: self.path.clone(), cause };
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(confirmed) =
            Item::read(&mut self.input).map_err(|error| unsound(error.into()))?.into_confirmed()
        {
            bytes += confirmed.payload().map_or(0, |payload| payload.len());
            batch.push(confirmed);
            if batch.len() == BATCH_ITEMS || bytes > BATCH_BYTES {
                ledger.apply_all(&std::mem::take(&mut batch))?;
                bytes = 0;
                progress(ledger.next_slot());
            }
        }
        ledger.apply_all(&batch)?;
        if (ledger.snapshot()?.head()?.hash().0, ledger.next_slot())
            != (self.extent.block_hash, self.extent.next_slot)
        {
            return Err(unsound(
                "its slots do not lead to the block that it names; use another backup".into(),
            ));
        }
        Ok(())
    }
}

pub(super) fn longest_round_ms(ledger: &Ledger) -> u64 {
    ledger.upgrades().iter().map(|upgrade| upgrade.settings[Setting::Round]).max().unwrap_or(0)
}

/// Puts a whole `ledger`, and perhaps an `archive`, in the place of the directory's. Returns the old files' new names.
pub(super) fn install(
    directory: &DataDirectory,
    genesis_hash: Hash,
    round_ms: u64,
    ledger: &LedgerFiles,
    archive: Option<&Path>,
) -> Result<Vec<PathBuf>, NodeError> {
    // The node's own log may be lost, and it signs its proposals up to a round ahead. The slots' numbers are not
    // known, as their timing may have changed since.
    let soon = wall_clock(0).plus_ms(round_ms);
    directory.signing_log(genesis_hash)?.cover_time(soon)?;
    let replaced = |old: &Path| old.with_added_extension(format!("replaced-{}", soon.0));
    let rename = |from: &Path, to: &Path| {
        fs::rename(from, to).map_err(|cause| NodeError::Disk { path: to.into(), cause })
    };
    // The journal goes too: its results may be those of a fork that the operator is leaving.
    let olds = [Some(directory.journal_file()), archive.map(|_| directory.archive_file())];
    let mut aside = Vec::new();
    for old in olds.into_iter().flatten().filter(|old| old.exists()) {
        rename(&old, &replaced(&old))?;
        aside.push(replaced(&old));
    }
    let (own, old) = (LedgerFiles::at(&directory.ledger()), LedgerFiles::at(&replaced(&directory.ledger())));
    own.set_aside(&old)?;
    aside.extend([old.path(), old.folder_path()].into_iter().filter(|path| path.exists()).map(PathBuf::from));
    archive.map_or(Ok(()), |archive| rename(archive, &directory.archive_file()))?;
    ledger.move_to(&own)?;
    Ok(aside)
}
