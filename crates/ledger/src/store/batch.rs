//! Executes slots into one commit. No reader sees any of them before all are on disk.

use std::sync::Arc;

use alloy_consensus::{Header, Sealed};
use alloy_primitives::map::B256Set;
use alloy_primitives::{Address, B256, Bytes};
use redb::WriteTransaction;

use super::write::write_block;
use crate::db::{Deferred, Snapshot, Uncommitted, account_index, history, tables};
use crate::execute::{Ground, Hints, KnownSender};
use crate::rules::Rules;
use crate::senders::Senders;
use crate::{
    Account, Applied, AppliedBlock, Confirmed, ConfirmedSlot, LATEST_REVISION, LedgerError, Setting, block,
    execute, senders, slot_of,
};

pub(crate) struct Batch {
    write: WriteTransaction,
    deferred: Deferred,
    /// The last commit.
    base: Arc<Snapshot>,
    base_number: u64,
    uncommitted: Arc<Uncommitted>,
    /// What was uncommitted as the latest block's epoch began, if any of this batch's blocks came before it.
    before_epoch: Option<Arc<Uncommitted>>,
    head: Sealed<Header>,
    next_slot: u64,
    executed: B256Set,
}

/// What a commit did.
pub(crate) struct Committed {
    pub head: u64,
    /// Each changed account as it now reads.
    pub accounts: Vec<(Address, Account)>,
    pub executed: B256Set,
}

impl Batch {
    /// `base` must be taken after `write` has begun.
    pub(super) fn new(write: WriteTransaction, base: Snapshot) -> Result<Self, LedgerError> {
        let (head, next_slot) = (base.head()?, base.next_slot()?);
        let (deferred, uncommitted, executed) = Default::default();
        Ok(Self {
            write,
            deferred,
            base: base.into(),
            base_number: head.number,
            uncommitted,
            before_epoch: None,
            head,
            next_slot,
            executed,
        })
    }

    /// As [`Batch::apply`] for each. Other cores check the next block's signatures meanwhile.
    pub(crate) fn apply_all(
        &mut self,
        slots: &[Confirmed],
        known_sender: &KnownSender<'_>,
    ) -> Result<Vec<Applied>, LedgerError> {
        if let [only] = slots {
            return Ok(vec![self.apply(only, known_sender)?]);
        }
        let stored = self.base.clone();
        let payload_at = |index: usize| slots.get(index).and_then(Confirmed::payload);
        let mut recovered = senders::recover(payload_at(0), &stored, |hash| known_sender(hash).is_some());
        let mut all = Vec::new();
        for (index, slot) in slots.iter().enumerate() {
            let sender_of = |hash: &B256| recovered.get(hash).copied().or_else(|| known_sender(hash));
            let (applied, next) = rayon::join(
                || self.apply(slot, &sender_of),
                || senders::recover(payload_at(index + 1), &stored, |hash| sender_of(hash).is_some()),
            );
            all.push(applied?);
            recovered.extend(next);
        }
        Ok(all)
    }

    /// `known_sender` spares the signature check of a transaction that the pool has checked.
    pub(crate) fn apply(
        &mut self,
        confirmed: &Confirmed,
        known_sender: &KnownSender<'_>,
    ) -> Result<Applied, LedgerError> {
        let slots = confirmed.slots();
        if slots.start != self.next_slot || slots.is_empty() {
            return Err(LedgerError::OutOfOrder { found: slots, expected: self.next_slot });
        }
        history::write_record(&self.write, slots.clone(), confirmed.record())?;
        self.next_slot = slots.end;
        let block = match confirmed {
            Confirmed::Slot(slot @ ConfirmedSlot { payload: Some(payload), .. }) => {
                Some(self.apply_block(slot, payload, known_sender)?)
            }
            _ => None,
        };
        Ok(Applied { slot: slots.start, block })
    }

    fn apply_block(
        &mut self,
        slot: &ConfirmedSlot,
        payload: &Bytes,
        known_sender: &KnownSender<'_>,
    ) -> Result<AppliedBlock, LedgerError> {
        let ground = self.ground(slot.slot)?;
        let header = block::next_header(self.base.config(), &ground.rules, &self.head, slot);
        let hints = Hints { stored: &self.base, executed: &self.executed, known_sender };
        let mut executed = execute::block(&hints, ground, header, &slot.struck, payload)?;
        if self.deferred.is_full() {
            std::mem::take(&mut self.deferred).write(&self.write)?;
        }
        self.head = write_block(
            &self.write,
            &mut self.deferred,
            executed.header,
            &executed.transactions,
            &mut executed.changes,
        )?;
        account_index::write(&self.write, self.head.number, &executed.quiet_recipients)?;
        self.write.open_table(tables::BLOCK_SLOTS)?.insert(slot.slot, (self.head.number, &slot.root.0))?;
        self.write.open_table(tables::PAYLOADS)?.insert(slot.slot, payload.as_ref())?;
        if !slot.struck.is_empty() {
            self.write.open_table(tables::REMOVED)?.insert(slot.slot, &slot.struck)?;
        }
        self.executed.extend(executed.transactions.iter().map(|(hash, _)| *hash));
        Arc::make_mut(&mut self.uncommitted).add(self.head.number, self.head.hash(), executed.changes);
        Ok(AppliedBlock {
            number: self.head.number,
            hash: self.head.hash(),
            transactions: executed.transactions.len(),
            gas_used: self.head.gas_used,
            left_out: executed.left_out,
            fault: executed.fault,
        })
    }

    fn ground(&mut self, slot: u64) -> Result<Ground, LedgerError> {
        let state = self.base.state(self.base_number)?.under(self.uncommitted.clone());
        let rules = Rules::at(self.base.config(), &state, slot)?;
        let revision = rules.settings[Setting::Revision];
        if revision > LATEST_REVISION {
            return Err(LedgerError::Config(format!(
                "slot {slot} runs under revision {revision}, and this release knows only {LATEST_REVISION}; install a newer one"
            )));
        }
        let mut epoch_start = self.base.epoch_start(&rules)?;
        if epoch_start.is_some() && self.head.number > self.base_number {
            if slot_of(&self.head) < Some(rules.epoch_start) {
                self.before_epoch = Some(self.uncommitted.clone());
            }
            epoch_start =
                epoch_start.map(|stored| stored.under(self.before_epoch.clone().unwrap_or_default()));
        }
        Ok(Ground { rules, state, epoch_start })
    }

    /// As [`Batch::commit`]. Other cores recover the senders in `upcoming` meanwhile.
    pub(crate) fn commit_before(
        self,
        upcoming: &[Bytes],
        known_sender: &KnownSender<'_>,
    ) -> Result<(Committed, Senders), LedgerError> {
        if upcoming.is_empty() {
            return Ok((self.commit()?, Senders::default()));
        }
        let (stored, executed) = (self.base.clone(), self.executed.clone());
        let is_known = |hash: &B256| executed.contains(hash) || known_sender(hash).is_some();
        let (committed, senders) =
            rayon::join(|| self.commit(), || senders::recover(upcoming, &stored, is_known));
        Ok((committed?, senders))
    }

    pub(crate) fn commit(self) -> Result<Committed, LedgerError> {
        drop(self.base);
        self.deferred.write(&self.write)?;
        self.write.commit()?;
        Ok(Committed {
            head: self.head.number,
            accounts: self.uncommitted.accounts().collect(),
            executed: self.executed,
        })
    }
}
