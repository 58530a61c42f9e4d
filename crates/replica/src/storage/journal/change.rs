//! One commit of the journal, as its write-ahead log holds it.

use bcube_consensus::chain::Write;
use bcube_consensus::{Block, Choice, Hash, Outcome, SEAL_BYTES, Slot};
use borsh::{BorshDeserialize, BorshSerialize};
use redb::{ReadableTable, WriteTransaction};

use super::{BLOCKS, COMMITS, JournalError, RESULTS, SYNC_STATE};
use crate::storage::record::{self, SlotRecord};

#[derive(BorshSerialize, BorshDeserialize)]
pub(super) struct Commit {
    /// From 1.
    pub number: u64,
    executed: u64,
    changes: Vec<Change>,
}

#[derive(BorshSerialize, BorshDeserialize)]
enum Change {
    SyncState(Vec<u8>),
    Block {
        slot: u64,
        root: [u8; 32],
        seal: [u8; SEAL_BYTES],
        payload: Vec<u8>,
    },
    Result {
        start: u64,
        end: u64,
        record: Vec<u8>,
    },
    /// Its record needs the seal of the stored block.
    AdoptedBlock {
        slot: u64,
        root: [u8; 32],
    },
}

impl Commit {
    pub(super) fn new(number: u64, writes: &[Write], executed: Slot) -> Self {
        let block = |slot: Slot, block: &Block| Change::Block {
            slot: slot.0,
            root: block.root().0,
            seal: record::seal_of(block),
            payload: block.payload().into(),
        };
        let result = |start: Slot, end: Slot, record: SlotRecord| Change::Result {
            start: start.0,
            end: end.0,
            record: record.encode(),
        };
        let mut changes = Vec::new();
        for write in writes {
            let change = match write {
                Write::Memo(state) => Change::SyncState(state.clone()),
                Write::Block(slot, data) => block(*slot, data),
                Write::Decided(decision) => {
                    if let Outcome::Block(data) = &decision.outcome
                        && !data.is_void()
                    {
                        changes.push(block(decision.slot, data));
                    }
                    result(decision.slot, decision.slot.next(), SlotRecord::of(decision))
                }
                Write::Adopted(slots, Choice::Skip) => {
                    result(slots.start, slots.end, SlotRecord::adopted_skip())
                }
                Write::Adopted(slots, Choice::Block(root)) => {
                    Change::AdoptedBlock { slot: slots.start.0, root: root.0 }
                }
            };
            changes.push(change);
        }
        Self { number, executed: executed.0, changes }
    }

    pub(super) fn bytes(&self) -> u64 {
        borsh::object_length(self).map_or(0, |bytes| bytes as u64)
    }

    pub(super) fn apply(&self, write: &WriteTransaction) -> Result<(), JournalError> {
        let (mut results, mut blocks) = (write.open_table(RESULTS)?, write.open_table(BLOCKS)?);
        write.open_table(COMMITS)?.insert((), self.number)?;
        results.retain_in(..self.executed, |_, (end, _)| end > self.executed)?;
        blocks.retain_in(..self.executed, |_, _| false)?;
        for change in &self.changes {
            match change {
                Change::SyncState(state) => _ = write.open_table(SYNC_STATE)?.insert((), state.as_slice())?,
                Change::Block { slot, root, seal, payload } => {
                    _ = blocks.insert(slot, (*root, *seal, payload.as_slice()))?
                }
                Change::Result { start, end, record } => {
                    _ = results.insert(start, (*end, record.as_slice()))?
                }
                Change::AdoptedBlock { slot, root } => {
                    let stored = blocks.get(slot)?.map(|row| (row.value().0, row.value().1));
                    let Some((_, seal)) = stored.filter(|(stored, _)| stored == root) else {
                        return Err(JournalError::Damaged(format!("it lacks the block of slot {slot}")));
                    };
                    let record = SlotRecord::adopted_block(Hash(*root), seal).encode();
                    results.insert(slot, (slot + 1, record.as_slice()))?;
                }
            }
        }
        Ok(())
    }
}
