//! What each slot came to. Skipped slots are the gaps between blocks, so any number of them costs one row.

use std::ops::Range;

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{B256, Bytes};
use redb::{ReadableTable, WriteTransaction};

use super::{Snapshot, tables};
use crate::LedgerError;
use crate::rules::Rules;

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
        Ok(self.read.open_table(tables::RECORDS)?.last()?.map_or(0, |(_, row)| row.value().0))
    }

    /// The rules of the first slot that has not been applied.
    pub(crate) fn next_rules(&self) -> Result<Rules, LedgerError> {
        Rules::at(self.config(), &self.state(self.head()?.number)?, self.next_slot()?)
    }

    /// `None` if the slot has not been applied.
    pub fn slot(&self, slot: u64) -> Result<Option<StoredSlot>, LedgerError> {
        let Some((_, record)) = self.record(slot)? else { return Ok(None) };
        let block_number = self.read.open_table(tables::BLOCK_SLOTS)?.get(slot)?.map(|row| row.value().0);
        Ok(Some(StoredSlot { block_number, record }))
    }

    /// The slot's record, and the first later slot that may have another.
    pub(crate) fn record(&self, slot: u64) -> Result<Option<(u64, Vec<u8>)>, LedgerError> {
        let records = self.read.open_table(tables::RECORDS)?;
        let row = records.range(..=slot)?.next_back().transpose()?;
        Ok(row.map(|(_, row)| (row.value().0, row.value().1.to_vec())).filter(|(end, _)| slot < *end))
    }

    /// The payload as it was confirmed. `None` if the slot was skipped or has not been applied.
    pub fn payload(&self, slot: u64) -> Result<Option<Bytes>, LedgerError> {
        Ok(self.read.open_table(tables::PAYLOADS)?.get(slot)?.map(|row| Bytes::copy_from_slice(row.value())))
    }

    /// The validators that the slot was told to remove.
    pub fn struck(&self, slot: u64) -> Result<Vec<u32>, LedgerError> {
        Ok(self.read.open_table(tables::REMOVED)?.get(slot)?.map(|row| row.value()).unwrap_or_default())
    }

    /// The first `most` runs among those of `slots` that have been applied. It reads no payload.
    pub fn runs(&self, slots: Range<u64>, most: usize) -> Result<Vec<Run>, LedgerError> {
        let (mut next, end) = (slots.start, slots.end.min(self.next_slot()?));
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
        if slot > self.next_slot()? {
            return Ok(None);
        }
        let blocks = self.read.open_table(tables::BLOCK_SLOTS)?;
        let row = blocks.range(..slot)?.next_back().transpose()?;
        self.existing_header(row.map_or(0, |(_, row)| row.value().0)).map(Some)
    }
}

/// `slots` must follow the last stored slot. Neighbours with equal records share a row.
pub(crate) fn write_record(
    write: &WriteTransaction,
    slots: Range<u64>,
    record: &[u8],
) -> Result<(), LedgerError> {
    let mut records = write.open_table(tables::RECORDS)?;
    let shared = records.last()?.filter(|(_, row)| row.value().1 == record).map(|(start, _)| start.value());
    records.insert(shared.unwrap_or(slots.start), (slots.end, record))?;
    Ok(())
}
