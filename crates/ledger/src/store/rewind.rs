//! Undoing slots. The tries exist for the head only, so the slots that stay are executed again.

use std::path::Path;

use alloy_primitives::{Bytes, keccak256};
use redb::ReadableTable;

use super::{Store, draft_of, put_in_place};
use crate::db::{Snapshot, tables};
use crate::{Confirmed, ConfirmedSlot, LedgerError};

/// These bound the memory of one commit.
const BATCH_ITEMS: usize = 1 << 10;
const BATCH_BYTES: usize = 8 << 20;

impl Store {
    /// Replaces `file`, which this store has open, once the new database is whole.
    pub(crate) fn rewind(self, file: &Path, end: u64, progress: impl FnMut(u64)) -> Result<(), LedgerError> {
        let (old, draft) = (self.snapshot()?, draft_of(file)?);
        let end = end.min(old.next_slot()?);
        let new = self.replay(&old, &draft, end, progress)?;
        if Some(new.snapshot()?.head()?) != old.last_block_before(end)? {
            return Err(LedgerError::Damaged("executing its slots again makes other blocks".into()));
        }
        new.add_returned(&old.returned()?)?;
        drop(new);
        put_in_place(&draft, file)
    }

    /// A new database in `draft`, with the slots of `old` before `end`.
    pub(super) fn replay(
        &self,
        old: &Snapshot,
        draft: &Path,
        end: u64,
        mut progress: impl FnMut(u64),
    ) -> Result<Self, LedgerError> {
        let (new, mut next) = (Self::create(draft, self.config.clone())?, 0);
        while next < end {
            let (mut slots, mut bytes) = (Vec::new(), 0);
            while next < end && slots.len() < BATCH_ITEMS && bytes < BATCH_BYTES {
                let confirmed = old.confirmed(next, end)?;
                bytes += confirmed.payload().map_or(0, |payload| payload.len());
                next = confirmed.slots().end;
                slots.push(confirmed);
            }
            let mut batch = new.batch()?;
            batch.apply_all(&slots, &|_| None)?;
            batch.commit()?;
            progress(next);
        }
        Ok(new)
    }

    pub(crate) fn add_returned(&self, transactions: &[Bytes]) -> Result<(), LedgerError> {
        let write = self.begin_write()?;
        let mut table = write.open_table(tables::RETURNED)?;
        for raw in transactions {
            table.insert(&keccak256(raw).0, raw.as_ref())?;
        }
        drop(table);
        Ok(write.commit()?)
    }

    pub(crate) fn remove_returned(&self, transactions: &[Bytes]) -> Result<(), LedgerError> {
        if transactions.is_empty() {
            return Ok(());
        }
        let write = self.begin_write()?;
        let mut table = write.open_table(tables::RETURNED)?;
        for raw in transactions {
            table.remove(&keccak256(raw).0)?;
        }
        drop(table);
        Ok(write.commit()?)
    }
}

impl Snapshot {
    pub(crate) fn returned(&self) -> Result<Vec<Bytes>, LedgerError> {
        let table = self.read.open_table(tables::RETURNED)?;
        table.iter()?.map(|row| Ok(Bytes::copy_from_slice(row?.1.value()))).collect()
    }

    /// The block of `slot`, or the skipped slots from it on that share its record, as they were applied.
    pub fn confirmed(&self, slot: u64, end: u64) -> Result<Confirmed, LedgerError> {
        let missing = || LedgerError::Damaged(format!("slot {slot} is missing"));
        let (record_end, record) = self.record(slot)?.ok_or_else(missing)?;
        let (slots, root) = self.runs(slot..end.min(record_end), 1)?.pop().ok_or_else(missing)?;
        let Some(root) = root else { return Ok(Confirmed::Skipped { slots, record }) };
        let header = self.last_block_before(slots.end)?.ok_or_else(missing)?;
        let (timestamp, proposer) = (header.timestamp, header.beneficiary);
        let payload = Some(self.payload(slot)?.ok_or_else(missing)?);
        let removed = self.struck(slot)?;
        Ok(Confirmed::Slot(ConfirmedSlot {
            slot,
            timestamp,
            proposer,
            root,
            payload,
            struck: removed,
            record,
        }))
    }
}
