//! What each slot came to. Skipped slots are the gaps between blocks, so any number of them costs one row.

use std::ops::Range;

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{B256, Bytes};
use redb::{ReadableTable, WriteTransaction};

use super::{Snapshot, tables};
use crate::rules::Rules;
use crate::{Confirmed, ConfirmedSlot, LedgerError};

/// A slot that has been applied.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StoredSlot {
    /// `None` if the slot was skipped.
    pub block_number: Option<u64>,
    /// The bytes that consensus stored with the slot.
    pub record: Vec<u8>,
}

/// One block's slot and root, or consecutive skipped slots and `None`.
pub type Run = (Range<u64>, Option<B256>);

impl Snapshot {
    /// The first slot that has not been applied.
    pub fn next_slot(&self) -> Result<u64, LedgerError> {
        Ok(self.extent.next_slot)
    }

    /// The first slot whose result it knows. It is 0 unless the ledger came from a snapshot.
    pub fn first_slot(&self) -> u64 {
        self.extent.first_slot
    }

    /// The rules of the first slot that has not been applied.
    pub(crate) fn next_rules(&self) -> Result<Rules, LedgerError> {
        Rules::at(self.config(), &self.state(self.extent.head)?, self.next_slot()?)
    }

    /// `None` if the slot has not been applied.
    pub fn slot(&self, slot: u64) -> Result<Option<StoredSlot>, LedgerError> {
        Ok(match self.block_of(slot)? {
            _ if slot >= self.extent.next_slot => None,
            Some(number) if number < self.extent.oldest => return Err(self.extent.lacks(number)),
            Some(number) => {
                Some(StoredSlot { block_number: Some(number), record: self.stored(number)?.record.into() })
            }
            None => Some(StoredSlot { block_number: None, record: self.skip(slot)?.1 }),
        })
    }

    fn block_of(&self, slot: u64) -> Result<Option<u64>, LedgerError> {
        if slot < self.extent.first_slot {
            return Err(self.extent.lacks(self.extent.first_header.saturating_sub(1)));
        }
        Ok(self.read.open_table(tables::BLOCK_SLOTS)?.get(slot)?.map(|row| row.value().0))
    }

    /// The first later slot that may have another record than this skipped one, and its record.
    fn skip(&self, slot: u64) -> Result<(u64, Vec<u8>), LedgerError> {
        let skips = self.read.open_table(tables::SKIPS)?;
        let row = skips.range(..=slot)?.next_back().transpose()?.filter(|(_, row)| slot < row.value().0);
        let Some((_, row)) = row else { return Err(self.extent.lacks(self.number_before(slot)?)) };
        Ok((row.value().0, row.value().1.to_vec()))
    }

    /// The payload as it was confirmed. `None` if the slot was skipped or has not been applied.
    pub fn payload(&self, slot: u64) -> Result<Option<Bytes>, LedgerError> {
        self.body(self.block_of(slot)?.unwrap_or(0))?.map(|stored| stored.payload()).transpose()
    }

    /// The validators that the slot was told to remove.
    pub fn struck(&self, slot: u64) -> Result<Vec<u32>, LedgerError> {
        Ok(self.body(self.block_of(slot)?.unwrap_or(0))?.map(|stored| stored.struck).unwrap_or_default())
    }

    /// The block of `slot`, or the skipped slots from it on that share its record, as they were applied.
    pub fn confirmed(&self, slot: u64, end: u64) -> Result<Confirmed, LedgerError> {
        let Some(stored) = self.body(self.block_of(slot)?.unwrap_or(0))? else {
            let (record_end, record) = self.skip(slot)?;
            return Ok(Confirmed::Skipped { slots: slot..end.min(record_end), record });
        };
        Ok(Confirmed::Slot(ConfirmedSlot {
            slot,
            timestamp: stored.header.timestamp,
            proposer: stored.header.beneficiary,
            root: stored.header.parent_beacon_block_root.unwrap_or_default(),
            payload: Some(stored.payload()?),
            struck: stored.struck,
            record: stored.record.into(),
        }))
    }

    /// The first `most` runs among those of `slots` that have been applied, from the [first](Self::first_slot) on. It reads
    /// no payload, and outlasts pruning.
    pub fn runs(&self, slots: Range<u64>, most: usize) -> Result<Vec<Run>, LedgerError> {
        let (mut next, end) = (slots.start.max(self.extent.first_slot), slots.end.min(self.extent.next_slot));
        let mut runs = Vec::new();
        if next >= end {
            return Ok(runs);
        }
        for row in self.read.open_table(tables::BLOCK_SLOTS)?.range(next..end)? {
            let (slot, row) = row?;
            let slot = slot.value();
            runs.extend((next < slot).then_some((next..slot, None)));
            next = slot + 1;
            runs.push((slot..next, Some(row.value().1.into())));
            if runs.len() >= most {
                break;
            }
        }
        runs.extend((next < end).then_some((next..end, None)));
        runs.truncate(most);
        Ok(runs)
    }

    /// The newest block that the slots before `slot` made, or block 0. `None` until they have been applied.
    pub fn last_block_before(&self, slot: u64) -> Result<Option<Sealed<Header>>, LedgerError> {
        (slot <= self.extent.next_slot).then(|| self.existing_header(self.number_before(slot)?)).transpose()
    }

    /// The number of that block, or of the head. It outlasts pruning.
    pub fn number_before(&self, slot: u64) -> Result<u64, LedgerError> {
        let blocks = self.read.open_table(tables::BLOCK_SLOTS)?;
        match blocks.range(..slot)?.next_back().transpose()? {
            Some((_, row)) => Ok(row.value().0),
            None if slot == 0 || self.extent.first_slot == 0 => Ok(0),
            None => Err(self.extent.lacks(self.extent.first_header.saturating_sub(1))),
        }
    }
}

/// `slots` must follow the last stored slot. Neighbours with equal records share a row.
pub(crate) fn write_skips(
    write: &WriteTransaction,
    slots: Range<u64>,
    record: &[u8],
) -> Result<(), LedgerError> {
    let mut skips = write.open_table(tables::SKIPS)?;
    let shared =
        skips.last()?.filter(|(_, row)| row.value() == (slots.start, record)).map(|(start, _)| start.value());
    skips.insert(shared.unwrap_or(slots.start), (slots.end, record))?;
    Ok(())
}
