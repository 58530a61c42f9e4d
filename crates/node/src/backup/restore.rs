//! Builds a database from a backup.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use bcube_consensus::chain::ConsensusGenesis;
use bcube_ledger::{ChainConfig, Ledger, Setting};

use super::format::{ChainFiles, Extent, Item, MAGIC, VERSION};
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
        let mut input = BufReader::new(File::open(path)?);
        let mut head = [0; MAGIC.len() + 2];
        if input.read_exact(&mut head).is_err() || !head.starts_with(MAGIC) {
            return Err(io::Error::other("it is no backup; give a file that `bcube backup` wrote"));
        }
        let [.., high, low] = head;
        let version = u16::from_be_bytes([high, low]);
        if version != VERSION {
            let advice = "use the release that wrote it";
            return Err(io::Error::other(format!(
                "its version is {version}, and this release reads {VERSION}; {advice}"
            )));
        }
        let damaged = || io::Error::other("it is damaged or cut short; use another backup");
        let (mut checksum, mut stored) = (blake3::Hasher::new(), [0; blake3::OUT_LEN]);
        let covered =
            input.get_ref().metadata()?.len().checked_sub(stored.len() as u64).ok_or_else(damaged)?;
        input.rewind()?;
        io::copy(&mut input.by_ref().take(covered), &mut checksum)?;
        input.read_exact(&mut stored)?;
        if checksum.finalize() != stored {
            return Err(damaged());
        }
        input.seek(SeekFrom::Start(head.len() as u64))?;
        match (Item::read(&mut input), Item::read(&mut input)) {
            (Ok(Item::Files(files)), Ok(Item::Extent(extent))) => {
                Ok(Self { files, extent, path: path.into(), input })
            }
            _ => Err(damaged()),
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
        let file = directory.ledger();
        let disk_error = |cause| NodeError::Disk { path: file.clone(), cause };
        let draft = file.with_added_extension("restoring");
        // An earlier try may have left one.
        let _ = fs::remove_file(&draft);
        let ledger = Ledger::open(&draft, chain)?;
        let (executed, upgrades) = (self.execute(&ledger, progress), ledger.upgrades());
        drop(ledger);
        if let Err(error) = executed {
            let _ = fs::remove_file(&draft);
            return Err(error);
        }

        // The node's own log may be lost, and it signs its proposals up to a round ahead. The slots' numbers are not
        // known, as their timing may have changed since the backup.
        let rounds_ms = upgrades.iter().map(|upgrade| upgrade.settings[Setting::Round]);
        let soon = wall_clock(0).plus_ms(rounds_ms.fold(network.schedule.round_ms(), u64::max));
        directory.signing_log(network.genesis_hash)?.cover_time(soon)?;
        // The journal goes too: its results may be those of a fork that the operator is leaving.
        let mut aside = Vec::new();
        for old in [directory.journal_file(), file.clone()].into_iter().filter(|old| old.exists()) {
            let new_name = old.with_added_extension(format!("replaced-{}", soon.0));
            fs::rename(old, &new_name).map_err(disk_error)?;
            aside.push(new_name);
        }
        fs::rename(&draft, &file)
            .and_then(|()| File::open(file.with_file_name("."))?.sync_all())
            .map_err(disk_error)?;
        Ok(aside)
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
