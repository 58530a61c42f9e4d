//! Tenures, attestations and evidence.
//!
//! It is a database of its own, so that nothing else waits for it. New attestations stay in memory for some seconds,
//! since the neighbours have them too.

mod lineage;

use std::collections::BTreeMap;
use std::error::Error;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use alloy_primitives::B256;
use alloy_rlp::{RlpDecodable, RlpEncodable, decode_exact, encode};
use bcube_consensus::Hash;
use bcube_proof::wire::HANDOVER;
use bcube_proof::{Attestation, Offence, Tenure};
use parking_lot::Mutex;
use redb::backends::InMemoryBackend;
use redb::{
    Builder, Database, DatabaseError, ReadTransaction, ReadableDatabase, ReadableTable,
    ReadableTableMetadata, TableDefinition as Table, TableError, WriteTransaction,
};
use serde::{Deserialize, Serialize};

use crate::error::NodeError;

const VERSION: u32 = 1;
const CACHE_BYTES: usize = 2 << 20;
/// Pruning looks at the newest so many. Where they change more often, each has few attestations.
const PRUNED_TENURES: usize = 256;

type Blob = &'static [u8];
type Failure = Box<dyn Error + Send + Sync>;
/// A tenure's first slot, and a block's number or [`HANDOVER`].
type Place = (u64, u64);

/// The version and the genesis hash. This table's type never changes, so that any release can read it.
const FORMAT: Table<(), (u32, [u8; 32])> = Table::new("archive_version");
const EXECUTED: Table<(), (u64, [u8; 32])> = Table::new("executed");
/// A tenure's first slot → its RLP.
const TENURES: Table<u64, Blob> = Table::new("tenures");
/// The same → its id, and the number of the last block before it.
const STARTS: Table<u64, ([u8; 32], u64)> = Table::new("tenure_starts");
const FIRST_SLOTS: Table<[u8; 32], u64> = Table::new("tenure_first_slots");
/// The first slot of the newest tenure that came from a snapshot. Other archives lack this table.
const IMPORTED: Table<(), u64> = Table::new("imported_tenures");
const ATTESTATIONS: Table<Place, Blob> = Table::new("attestations");
/// The accused's key and the kind of offence → an [`Accusation`] in JSON.
const EVIDENCE: Table<([u8; 48], u8), Blob> = Table::new("evidence");

/// What a node has for finality proofs, and against validators.
pub struct Archive {
    path: PathBuf,
    database: Database,
    unsaved: Mutex<BTreeMap<Place, Kept>>,
    /// The attestations of earlier blocks are of no more use.
    oldest_block: AtomicU64,
    /// The row of [`IMPORTED`].
    imported: AtomicU64,
}

/// A verified attestation by more than two thirds.
#[derive(Clone, RlpEncodable, RlpDecodable)]
pub(crate) struct Kept {
    pub attestation: Attestation,
    pub weight: u128,
    /// Its signers can't all be faulty.
    pub is_strong: bool,
    /// It takes the place of those from this block on that are no stronger.
    pub replaces_from: u64,
}

/// The chain that the rest belongs to: that of the slots before `end`, whose last block has this hash.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Executed {
    pub end: u64,
    pub hash: B256,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Accusation {
    pub validator: String,
    /// A slot of the tenure that lists its keys.
    pub slot: u64,
    pub offence: Offence,
}

impl Kept {
    pub(crate) fn block(&self) -> u64 {
        self.attestation.claim.block
    }

    /// False for the handover of a tenure without blocks, whose block is an earlier tenure's.
    pub(crate) fn proves_its_block(&self) -> bool {
        self.block() >= self.replaces_from
    }
}

impl Archive {
    /// Makes an empty database an archive, and checks the version and the genesis hash of any other. `path` names it in
    /// errors, and `open` gets a builder with the archive's settings.
    pub fn open(
        path: &Path,
        genesis_hash: Hash,
        open: impl FnOnce(&Builder) -> Result<Database, DatabaseError>,
    ) -> Result<Self, NodeError> {
        let database =
            open(Database::builder().set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true))
                .map_err(|it| failure(path, it.into()))?;
        let (unsaved, oldest_block, imported) = Default::default();
        let archive = Self { path: path.into(), database, unsaved, oldest_block, imported };
        let format = archive.read(|read| match read.open_table(FORMAT) {
            Err(TableError::TableDoesNotExist(_)) => Ok(None),
            table => Ok(table?.get(())?.map(|row| row.value())),
        })?;
        let refuse = |problem: String| Err(NodeError::File { path: path.into(), cause: problem.into() });
        match format {
            Some((VERSION, found)) if found == genesis_hash.0 => {}
            Some((VERSION, _)) => {
                return refuse(
                    "it belongs to another genesis file; restore that file, or use an empty data directory"
                        .into(),
                );
            }
            Some((version, _)) => {
                return refuse(format!(
                    "its version is {version}, and this release reads only {VERSION}; run the release that wrote it"
                ));
            }
            None => archive.commit(|write| {
                write.open_table(FORMAT)?.insert((), (VERSION, genesis_hash.0))?;
                // Readers can't open a table that was never opened for writing.
                (_, _, _) =
                    (write.open_table(EXECUTED)?, write.open_table(TENURES)?, write.open_table(STARTS)?);
                (_, _) = (write.open_table(FIRST_SLOTS)?, write.open_table(ATTESTATIONS)?);
                Ok(write.open_table(EVIDENCE).map(drop)?)
            })?,
        }
        archive.load_imported()?;
        Ok(archive)
    }

    /// One that ends with its process.
    pub fn in_memory(genesis_hash: Hash) -> Result<Self, NodeError> {
        Self::open("archive".as_ref(), genesis_hash, |it| it.create_with_backend(InMemoryBackend::new()))
    }

    /// The operator has discarded the slots from `slot` on, and `last_block` is the head now. The node may then sign
    /// another chain. Evidence stays.
    pub fn forget_from(&self, slot: u64, last_block: u64) -> Result<(), NodeError> {
        self.commit(|write| {
            write.open_table(EXECUTED)?.remove(())?;
            write.open_table(TENURES)?.retain_in(slot.saturating_add(1).., |_, _| false)?;
            write.open_table(FIRST_SLOTS)?.retain(|_, first_slot| first_slot <= slot)?;
            let mut starts = write.open_table(STARTS)?;
            starts.retain_in(slot.saturating_add(1).., |_, _| false)?;
            let last = starts.last()?.map_or(0, |(first_slot, _)| first_slot.value());
            Ok(write.open_table(ATTESTATIONS)?.retain_in((last, last_block + 1).., |_, _| false)?)
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn executed(&self) -> Result<Option<Executed>, NodeError> {
        let row = self.read(|read| Ok(read.open_table(EXECUTED)?.get(())?.map(|row| row.value())))?;
        Ok(row.map(|(end, hash)| Executed { end, hash: hash.into() }))
    }

    /// The one that has `slot`, or the newest.
    pub(crate) fn tenure_at(&self, slot: u64) -> Result<Option<Tenure>, NodeError> {
        self.read(|read| {
            let table = read.open_table(TENURES)?;
            let row = table.range(..=slot)?.next_back().transpose()?;
            Ok(row.map(|(_, row)| decode_exact(row.value())).transpose()?)
        })
    }

    /// The first slot and the id of the same.
    pub(crate) fn start_at(&self, slot: u64) -> Result<Option<(u64, B256)>, NodeError> {
        self.read(|read| {
            let table = read.open_table(STARTS)?;
            let row = table.range(..=slot)?.next_back().transpose()?;
            Ok(row.map(|(first_slot, row)| (first_slot.value(), row.value().0.into())))
        })
    }

    /// Of the first tenure that starts after `slot`: its first slot, its id, and the last block before it.
    pub(crate) fn start_after(&self, slot: u64) -> Result<Option<(u64, B256, u64)>, NodeError> {
        self.read(|read| {
            let table = read.open_table(STARTS)?;
            let row = table.range(slot.saturating_add(1)..)?.next().transpose()?;
            Ok(row.map(|(first_slot, row)| (first_slot.value(), row.value().0.into(), row.value().1)))
        })
    }

    pub(crate) fn first_slot_of(&self, tenure: B256) -> Result<Option<u64>, NodeError> {
        self.read(|read| Ok(read.open_table(FIRST_SLOTS)?.get(tenure.0)?.map(|row| row.value())))
    }

    /// The first `most` of a tenure's, among these blocks.
    pub(crate) fn attestations(
        &self,
        first_slot: u64,
        blocks: RangeInclusive<u64>,
        most: usize,
    ) -> Result<Vec<Kept>, NodeError> {
        let places = (first_slot, *blocks.start())..=(first_slot, *blocks.end().max(blocks.start()));
        Ok(self.merged(places, false, most)?.into_values().take(most).collect())
    }

    /// The newest `most` of any tenure, the newest first.
    pub(crate) fn newest(&self, most: usize) -> Result<Vec<Kept>, NodeError> {
        Ok(self.merged((0, 0)..=(u64::MAX, HANDOVER), true, most)?.into_values().rev().take(most).collect())
    }

    pub(crate) fn attestation(&self, first_slot: u64, block: u64) -> Result<Option<Kept>, NodeError> {
        Ok(self.attestations(first_slot, block..=block, 1)?.pop())
    }

    /// Of the first few that prove `block` with no more than `most_headers`, a strong one if there is any.
    pub(crate) fn best_for(
        &self,
        first_slot: u64,
        block: u64,
        most_headers: u64,
    ) -> Result<Option<Kept>, NodeError> {
        let mut near = self.attestations(first_slot, block..=HANDOVER, 32)?;
        near.retain(|kept| block == HANDOVER || kept.block().saturating_sub(block) < most_headers);
        Ok(near.iter().find(|kept| kept.is_strong).or(near.first()).cloned())
    }

    fn merged(
        &self,
        places: RangeInclusive<Place>,
        from_end: bool,
        most: usize,
    ) -> Result<BTreeMap<Place, Kept>, NodeError> {
        // These come first, since a save moves them to the database.
        let unsaved =
            Vec::from_iter(self.unsaved.lock().range(places.clone()).map(|(at, it)| (*at, it.clone())));
        self.read(|read| {
            let table = read.open_table(ATTESTATIONS)?;
            let (mut rows, mut all) = (table.range(places)?, BTreeMap::new());
            for row in std::iter::from_fn(|| if from_end { rows.next_back() } else { rows.next() }).take(most)
            {
                let (place, row) = row?;
                all.insert(place.value(), decode_exact(row.value())?);
            }
            all.extend(unsaved);
            Ok(all)
        })
    }

    pub(crate) fn keep(&self, first_slot: u64, kept: Kept) {
        let block = if kept.attestation.claim.is_handover() { HANDOVER } else { kept.block() };
        self.unsaved.lock().insert((first_slot, block), kept);
    }

    /// It takes effect with the next save. Tenures and handovers stay, as every proof starts with them.
    pub(crate) fn prune_before(&self, block: u64) {
        self.oldest_block.store(block, Ordering::Relaxed);
    }

    /// Stores the new attestations and these tenures. Only one thread may call this and [`Self::keep`].
    pub(crate) fn save(&self, executed: Executed, tenures: &[Tenure]) -> Result<(), NodeError> {
        let unsaved = self.unsaved.lock().clone();
        self.commit(|write| {
            write.open_table(EXECUTED)?.insert((), (executed.end, executed.hash.0))?;
            for tenure in tenures {
                let (id, first_slot) = (tenure.id().0, tenure.first_slot);
                write.open_table(TENURES)?.insert(first_slot, encode(tenure).as_slice())?;
                write.open_table(STARTS)?.insert(first_slot, (id, tenure.after_block))?;
                write.open_table(FIRST_SLOTS)?.insert(id, first_slot)?;
            }
            let mut table = write.open_table(ATTESTATIONS)?;
            let (oldest, starts) = (self.oldest_block.load(Ordering::Relaxed), write.open_table(STARTS)?);
            for row in starts.iter()?.rev().take(if oldest > 0 { PRUNED_TENURES } else { 0 }) {
                let first_slot = row?.0.value();
                table.retain_in((first_slot, 0)..(first_slot, oldest), |_, _| false)?;
            }
            for (&place, kept) in &unsaved {
                let is_stronger =
                    |row: &[u8]| !kept.is_strong && decode_exact(row).is_ok_and(|it: Kept| it.is_strong);
                table.retain_in((place.0, kept.replaces_from.min(place.1))..place, |_, row| {
                    is_stronger(row)
                })?;
                table.insert(place, encode(kept).as_slice())?;
            }
            Ok(())
        })?;
        self.unsaved.lock().clear();
        Ok(())
    }

    pub(crate) fn accusation(&self, accused: ([u8; 48], u8)) -> Result<Option<Accusation>, NodeError> {
        self.read(|read| {
            Ok(read
                .open_table(EVIDENCE)?
                .get(accused)?
                .map(|row| serde_json::from_slice(row.value()))
                .transpose()?)
        })
    }

    pub(crate) fn accusation_count(&self) -> Result<u64, NodeError> {
        self.read(|read| Ok(read.open_table(EVIDENCE)?.len()?))
    }

    pub(crate) fn accusations(&self) -> Result<Vec<Accusation>, NodeError> {
        self.read(|read| {
            read.open_table(EVIDENCE)?
                .iter()?
                .map(|row| Ok(serde_json::from_slice(row?.1.value())?))
                .collect()
        })
    }

    pub(crate) fn accuse(&self, accused: ([u8; 48], u8), accusation: &Accusation) -> Result<(), NodeError> {
        self.commit(|write| {
            write.open_table(EVIDENCE)?.insert(accused, serde_json::to_vec(accusation)?.as_slice())?;
            Ok(())
        })
    }

    fn read<T>(&self, read: impl FnOnce(&ReadTransaction) -> Result<T, Failure>) -> Result<T, NodeError> {
        let transaction = self.database.begin_read().map_err(Failure::from);
        transaction.and_then(|it| read(&it)).map_err(|error| failure(&self.path, error))
    }

    fn commit(&self, change: impl FnOnce(&WriteTransaction) -> Result<(), Failure>) -> Result<(), NodeError> {
        let commit = || {
            let write = self.database.begin_write()?;
            change(&write)?;
            Ok(write.commit()?)
        };
        commit().map_err(|error| failure(&self.path, error))
    }
}

fn failure(path: &Path, error: Failure) -> NodeError {
    let advice = "check the disk and its free space. If the file is damaged, move it away, and the node fetches proofs again";
    NodeError::File { path: path.into(), cause: format!("{error}; {advice}").into() }
}
