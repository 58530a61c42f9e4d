//! A chain's state at one block, from which a node joins without executing history.
//!
//! Inside its envelope are, in Borsh, the genesis file's text, a [`Start`], and then the ledger's own items.

use std::fs::{self, File};
use std::io::{self, BufReader, Write};
use std::path::{Path, PathBuf};

use alloy_primitives::B256;
use bcube_consensus::chain::epochs::Progress;
use bcube_consensus::{Hash, Slot};
use bcube_ledger::{ChainConfig, ImportError, Ledger, LedgerError, LedgerFiles};
use bcube_replica::history::{blocks_in_use, progress_at};
use bcube_replica::{NodeError, SlotRecord};
use bcube_spec::ChainSpec;
use borsh::{BorshDeserialize, BorshSerialize};

use super::envelope::Envelope;
use super::format::Extent;
use super::restore::install;
use super::source::Source;
use crate::home::{DataDirectory, open_archive};

pub(super) const ENVELOPE: Envelope = Envelope { name: "snapshot", magic: b"bcube snapshot\n", version: 1 };
const NEEDS_REVISION_2: &str =
    "with open validators, only a block of revision 2 commits to the beacon; use a backup";

#[derive(BorshSerialize, BorshDeserialize)]
struct Start {
    extent: Extent,
    root: [u8; 32],
    /// The epoch's data that lies outside the state.
    progress: Progress,
    tenures: Vec<u8>,
}

/// A snapshot whose checksum holds.
#[non_exhaustive]
pub struct SnapshotFile {
    /// The text of the genesis file. The block's hash covers it.
    pub genesis: String,
    start: Start,
    input: BufReader<File>,
}

/// A ledger that is checked, and not yet in its place. Dropping it removes it.
pub struct Draft {
    ledger: LedgerFiles,
    archive: PathBuf,
    longest_round_ms: u64,
}

pub(super) fn export(
    Source { spec, ledger, archive }: &Source<'_>,
    output: &mut dyn Write,
) -> io::Result<Extent> {
    let read = || -> Result<_, NodeError> {
        let chain = ledger.snapshot()?;
        let head = chain.head()?;
        let (extent, root) =
            (Extent::up_to(&head, ledger), head.parent_beacon_block_root.unwrap_or_default().0);
        let (progress, tenures) =
            (progress_at(spec, &chain, head.number)?, archive.export(spec, ledger, &chain)?);
        let is_provable = spec.open().is_none() || head.number == 0 || chain.epoch_digest()?.is_some();
        let anchors = blocks_in_use(spec, ledger, &chain, head.number)?;
        Ok(is_provable.then_some((Start { extent, root, progress, tenures }, anchors, chain)))
    };
    let (start, anchors, chain) =
        read().map_err(io::Error::other)?.ok_or(io::Error::other(NEEDS_REVISION_2))?;
    borsh::to_writer(&mut *output, &start)?;
    chain.export(&anchors, output).map(|()| start.extent)
}

impl SnapshotFile {
    /// Reads the whole file to check it. Refuses a damaged one, and one of another format version.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut input = ENVELOPE.open(path)?;
        let (genesis, start) =
            BorshDeserialize::deserialize_reader(&mut input).map_err(|_| ENVELOPE.damaged())?;
        Ok(Self { genesis, start, input })
    }

    /// What it claims. Only [`SnapshotFile::check`] shows that this is true.
    pub fn extent(&self) -> Extent {
        self.start.extent
    }

    /// Builds a ledger beside the directory's own, if all of the snapshot is that of the block with this hash.
    pub fn check(
        mut self,
        directory: &DataDirectory,
        spec: &ChainSpec,
        chain: ChainConfig,
        hash: B256,
    ) -> Result<Draft, ImportError> {
        let Start { extent, root, progress, tenures } = self.start;
        let mut draft = Draft {
            ledger: LedgerFiles::at(&directory.ledger().with_added_extension("restoring")),
            archive: directory.archive_file().with_added_extension("restoring"),
            longest_round_ms: 0,
        };
        // `fixed` validators have no beacon, so there is nothing to take on trust.
        let is_open = spec.open().is_some();
        let progress = if is_open { progress } else { Progress::start(&spec.first_era().config) };
        let progress = progress.at_block_of(Slot(extent.next_slot.saturating_sub(1)));
        let record = SlotRecord::of_snapshot(Hash(root), &progress).encode();
        let ledger = Ledger::import(draft.ledger.path(), chain, hash, &record, &mut self.input)?;
        let chain = ledger.snapshot()?;
        let (head, refuse) = (chain.head()?, |problem: &str| ImportError::False(problem.into()));
        if (Extent::up_to(&head, &ledger), head.parent_beacon_block_root) != (extent, Some(root.into())) {
            return Err(refuse("its start does not fit its headers"));
        } else if is_open && head.number > 0 && chain.epoch_digest()? != Some(progress.digest().0.into()) {
            return Err(refuse("its beacon is not that of its block"));
        }
        blocks_in_use(spec, &ledger, &chain, head.number).map_err(|error: LedgerError| {
            match error.is_pruned() {
                true => refuse("it lacks the validators of an earlier block that the next slots need"),
                false => error.into(),
            }
        })?;
        // An earlier try may have left one.
        let _ = fs::remove_file(&draft.archive);
        let imported = open_archive(&draft.archive, spec.genesis_hash())
            .and_then(|it| it.import(&tenures, spec, &ledger));
        imported.map_err(|error| refuse(&format!("its tenures can't be stored: {error}")))?;
        draft.longest_round_ms = super::restore::longest_round_ms(&ledger);
        Ok(draft)
    }
}

impl Draft {
    /// Puts it in the place of the directory's database, whose files are kept under the names that are returned.
    pub fn install(self, directory: &DataDirectory, genesis_hash: Hash) -> Result<Vec<PathBuf>, NodeError> {
        install(directory, genesis_hash, self.longest_round_ms, &self.ledger, Some(&self.archive))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = (self.ledger.remove(), fs::remove_file(&self.archive));
    }
}
