//! The text of `recovery.json`.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use alloy_primitives::B256;
use serde_json::{Value, json};

use super::{BlockId, Recovery, RecoveryRecord, Restart, Span};
use crate::genesis::Genesis;
use crate::input::{BadInput, Document, Field, Table, scalar};

const VERSION: u32 = 1;
/// Leaves room to count on from any slot.
const LAST_SLOT: u64 = u64::MAX / 2;

/// A longer list is written as one string: in hex, each slot in eight bytes and its root.
const MOST_LISTED_ROOTS: usize = 100_000;

type ReadRecord = fn(&Field<'_>, bool) -> Result<RecoveryRecord, BadInput>;

impl Recovery {
    /// Most homes have no such file.
    pub fn read_if_there(path: &Path, genesis: &Genesis) -> Result<Self, BadInput> {
        if matches!(path.try_exists(), Ok(false)) { Ok(Self::default()) } else { Self::read(path, genesis) }
    }

    /// Reads the file, which must be for the chain of `genesis`.
    pub fn read(path: &Path, genesis: &Genesis) -> Result<Self, BadInput> {
        Self::read_for(path, genesis.hash(), genesis.open.is_some())
    }

    /// The same, for a reader that does not keep the genesis file.
    pub fn read_for(path: &Path, genesis_hash: B256, is_open: bool) -> Result<Self, BadInput> {
        let document = Document::read_json(path)?;
        let table = document.root().versioned_table(VERSION, &["genesis_hash", "records"])?;
        let (field, expected) = (table.required("genesis_hash")?, genesis_hash);
        if field.parse(scalar::hash)? != expected {
            return Err(
                field.refuse(format!("it is for another chain; this home's genesis hash is {expected}"))
            );
        }
        Ok(Self { records: table.required("records")?.list(|record| read_record(record, is_open))? })
    }

    /// The file, for the chain of `genesis`.
    pub fn to_json(&self, genesis: &Genesis) -> Value {
        let records: Vec<Value> = self.records.iter().map(RecoveryRecord::to_json).collect();
        json!({"version": VERSION, "genesis_hash": genesis.hash(), "records": records})
    }
}

impl RecoveryRecord {
    /// As the file lists it.
    pub fn to_json(&self) -> Value {
        match self {
            Self::TrustPeer { peer, before_slot } => {
                json!({"kind": "trust-peer", "peer": peer, "before_slot": before_slot})
            }
            Self::BlockHash { block, span } if span.roots.len() > MOST_LISTED_ROOTS => {
                let packed =
                    span.roots.iter().flat_map(|(slot, root)| slot.to_be_bytes().into_iter().chain(root.0));
                json!({"kind": "block-hash", "block": block.number, "hash": block.hash,
                       "from_slot": span.slots.start, "packed_roots": hex::encode(Vec::from_iter(packed))})
            }
            Self::BlockHash { block, span } => {
                let roots: Vec<_> =
                    span.roots.iter().map(|(slot, root)| json!({"slot": slot, "root": root})).collect();
                json!({"kind": "block-hash", "block": block.number, "hash": block.hash,
                       "from_slot": span.slots.start, "roots": roots})
            }
            Self::Restart(Restart { after, slots, removed, keeps_beacon }) => {
                let mut record = json!({"kind": "restart", "block": after.number, "hash": after.hash,
                       "from_slot": slots.start, "resume_slot": slots.end, "remove": removed});
                if *keeps_beacon {
                    record["keeps_beacon"] = true.into();
                }
                record
            }
        }
    }
}

fn read_record(record: &Field<'_>, is_open: bool) -> Result<RecoveryRecord, BadInput> {
    let kinds: [(&str, ReadRecord); 3] =
        [("trust-peer", read_trust_peer), ("block-hash", read_block_hash), ("restart", read_restart)];
    record.open_table(&["kind"])?.required("kind")?.parse(|kind| scalar::choice(kind, &kinds))?(
        record, is_open,
    )
}

fn read_trust_peer(record: &Field<'_>, _: bool) -> Result<RecoveryRecord, BadInput> {
    let table = record.table(&["kind", "peer", "before_slot"])?;
    Ok(RecoveryRecord::TrustPeer {
        peer: table.required("peer")?.parse(str::parse)?,
        before_slot: table.required("before_slot")?.number(0..=LAST_SLOT)?,
    })
}

fn read_block_hash(record: &Field<'_>, _: bool) -> Result<RecoveryRecord, BadInput> {
    let table = record.table(&["kind", "block", "hash", "from_slot", "roots", "packed_roots"])?;
    let start = table.required("from_slot")?.number(0..=LAST_SLOT)?;
    let (packed, mut end) = (table.optional("packed_roots")?, start);
    let (is_packed, list) = (packed.is_some(), packed.map_or_else(|| table.required("roots"), Ok)?);
    let roots: Vec<(u64, B256)> = match is_packed {
        true => list.parse(|text| unpack(&scalar::hex_bytes(text)?, &mut end))?,
        false => list.list(|entry| {
            let entry = entry.table(&["slot", "root"])?;
            let slot = entry.required("slot")?.number(end..=LAST_SLOT)?;
            end = slot + 1;
            Ok((slot, entry.required("root")?.parse(scalar::hash)?))
        })?,
    };
    if roots.is_empty() {
        return Err(list.refuse("it is empty; it must end with the slot and root of `block`"));
    }
    Ok(RecoveryRecord::BlockHash {
        block: read_block(&table)?,
        span: Span::new(start..end, BTreeMap::from_iter(roots)),
    })
}

fn unpack(bytes: &[u8], end: &mut u64) -> Result<Vec<(u64, B256)>, String> {
    let entry = |bytes: &[u8]| {
        let (slot, root) = bytes.split_first_chunk()?;
        let slot = Some(u64::from_be_bytes(*slot)).filter(|slot| (*end..=LAST_SLOT).contains(slot))?;
        *end = slot + 1;
        Some((slot, root.try_into().ok()?))
    };
    bytes.chunks(8 + 32).map(entry).collect::<Option<_>>().ok_or("it is cut short, or out of order".into())
}

fn read_restart(record: &Field<'_>, is_open: bool) -> Result<RecoveryRecord, BadInput> {
    let table =
        record.table(&["kind", "block", "hash", "from_slot", "resume_slot", "remove", "keeps_beacon"])?;
    let start = table.required("from_slot")?.number(0..=LAST_SLOT)?;
    let slots = Range { start, end: table.required("resume_slot")?.number(start + 1..=LAST_SLOT)? };
    let mut removed = Vec::new();
    if let Some(list) = table.optional("remove")? {
        removed = list.list(|id| id.number(0..=u32::MAX))?;
        if is_open && !removed.is_empty() {
            return Err(list.refuse("only fixed validators can be removed; leave it out"));
        }
    }
    removed.sort_unstable();
    removed.dedup();
    let mut keeps_beacon = false;
    if let Some(field) = table.optional("keeps_beacon")? {
        keeps_beacon = field.parse(scalar::boolean)?;
        if !is_open {
            return Err(field.refuse("fixed validators have no beacon; leave it out"));
        }
    }
    Ok(RecoveryRecord::Restart(Restart { after: read_block(&table)?, slots, removed, keeps_beacon }))
}

fn read_block(table: &Table<'_>) -> Result<BlockId, BadInput> {
    let number = table.required("block")?.number(0..=LAST_SLOT)?;
    Ok(BlockId { number, hash: table.required("hash")?.parse(scalar::hash)? })
}
