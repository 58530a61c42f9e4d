//! Executes slots into one commit. No reader sees any of them before all are on disk.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::map::B256Set;
use alloy_primitives::{Address, B256, Bytes};
use redb::WriteTransaction;

use super::Store;
use crate::db::block_files::Body;
use crate::db::{Deferred, Extent, Snapshot, Uncommitted, account_index, history, log_index, tables};
use crate::execute::{Ground, Hints, KnownSender};
use crate::rules::Rules;
use crate::senders::Senders;
use crate::{
    Account, Applied, AppliedBlock, Confirmed, ConfirmedSlot, LATEST_REVISION, LedgerError, Setting, block,
    execute, senders, slot_of,
};

pub(crate) struct Batch<'a> {
    store: &'a Store,
    write: WriteTransaction,
    deferred: Deferred,
    /// The last commit.
    base: Arc<Snapshot>,
    base_number: u64,
    uncommitted: Arc<Uncommitted>,
    /// What was uncommitted as the latest block's epoch began, if any of this batch's blocks came before it.
    before_epoch: Option<Arc<Uncommitted>>,
    head: Sealed<Header>,
    extent: Extent,
    executed: B256Set,
    gas: u64,
    written_rows: usize,
}

/// How a caller with a clock follows a batch, and ends it.
#[derive(Default)]
pub(crate) struct Pace<'a> {
    /// Asked after each slot.
    pub is_overdue: Option<&'a (dyn Fn() -> bool + Sync)>,
    /// See [`Hints::unbegun`].
    pub unbegun: Option<&'a AtomicU32>,
}

/// What a commit did.
pub(crate) struct Committed {
    pub head: u64,
    /// Each changed account as it now reads.
    pub accounts: Vec<(Address, Account)>,
    pub executed: B256Set,
}

impl<'a> Batch<'a> {
    /// `base` must be taken after `write` has begun.
    pub(super) fn new(
        store: &'a Store,
        write: WriteTransaction,
        base: Snapshot,
    ) -> Result<Self, LedgerError> {
        let (head, extent) = (base.head()?, base.extent.clone());
        let (deferred, uncommitted, executed) = Default::default();
        Ok(Self {
            store,
            write,
            deferred,
            base: base.into(),
            base_number: head.number,
            uncommitted,
            before_epoch: None,
            head,
            extent,
            executed,
            gas: 0,
            written_rows: 0,
        })
    }

    /// As [`Batch::apply`] for each, until it is overdue. Other cores check the next block's signatures meanwhile.
    pub(crate) fn apply_all(
        &mut self,
        slots: &[Confirmed],
        known_sender: &KnownSender<'_>,
        pace: &Pace<'_>,
    ) -> Result<Vec<Applied>, LedgerError> {
        if let [only] = slots {
            return Ok(vec![self.apply(only, known_sender, pace)?]);
        }
        let stored = self.base.clone();
        let payload_at = |index: usize| slots.get(index).and_then(Confirmed::payload);
        let mut recovered = senders::recover(payload_at(0), &stored, |hash| known_sender(hash).is_some());
        let mut all = Vec::new();
        for (index, slot) in slots.iter().enumerate() {
            let sender_of = |hash: &B256| recovered.get(hash).copied().or_else(|| known_sender(hash));
            let (applied, next) = rayon::join(
                || self.apply(slot, &sender_of, pace),
                || senders::recover(payload_at(index + 1), &stored, |hash| sender_of(hash).is_some()),
            );
            all.push(applied?);
            recovered.extend(next);
            if pace.is_overdue.is_some_and(|is_overdue| is_overdue()) {
                break;
            }
        }
        Ok(all)
    }

    /// `known_sender` spares the signature check of a transaction that the pool has checked.
    pub(crate) fn apply(
        &mut self,
        confirmed: &Confirmed,
        known_sender: &KnownSender<'_>,
        pace: &Pace<'_>,
    ) -> Result<Applied, LedgerError> {
        let slots = confirmed.slots();
        if slots.start != self.extent.next_slot || slots.is_empty() {
            return Err(LedgerError::OutOfOrder { found: slots, expected: self.extent.next_slot });
        }
        self.extent.next_slot = slots.end;
        let block = match confirmed {
            Confirmed::Slot(slot @ ConfirmedSlot { payload: Some(payload), .. }) => {
                Some(self.apply_block(slot, payload, known_sender, pace)?)
            }
            _ => history::write_skips(&self.write, slots.clone(), confirmed.record()).map(|()| None)?,
        };
        Ok(Applied { slot: slots.start, block })
    }

    fn apply_block(
        &mut self,
        slot: &ConfirmedSlot,
        payload: &Bytes,
        known_sender: &KnownSender<'_>,
        pace: &Pace<'_>,
    ) -> Result<AppliedBlock, LedgerError> {
        let ground = self.ground(slot.slot)?;
        let header = block::next_header(self.base.config(), &ground.rules, &self.head, slot);
        let hints =
            Hints { stored: &self.base, executed: &self.executed, known_sender, unbegun: pace.unbegun };
        let mut executed = execute::block(&hints, ground, header, slot, payload)?;
        if self.deferred.is_full() {
            std::mem::take(&mut self.deferred).write(&self.write)?;
        }
        let (number, transactions) = (executed.header.number, &executed.transactions[..]);
        let state_root = executed.changes.write(&self.write, &mut self.deferred, number)?;
        (self.head, self.extent.head) = (Header { state_root, ..executed.header }.seal_slow(), number);
        let body = Body { record: &slot.record, struck: &slot.struck, payload, transactions };
        self.store.write_block(&self.write, &mut self.extent.tail, slot.slot, &self.head, &body)?;
        let places =
            (0..).zip(transactions).map(|(index, (hash, _))| tables::transaction_key(*hash, index, number));
        self.deferred.transaction_places.extend(places);
        let terms =
            log_index::write(&self.write, number, transactions.iter().flat_map(|(_, row)| &row.logs))?;
        account_index::write(&self.write, number, &executed.quiet_recipients)?;
        self.written_rows += 1 + terms + transactions.len() + executed.changes.rows();
        self.gas = self.gas.saturating_add(self.head.gas_used);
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
        slots: &[Confirmed],
        upcoming: &[Bytes],
        known_sender: &KnownSender<'_>,
    ) -> Result<(Committed, Senders), LedgerError> {
        if upcoming.is_empty() {
            return Ok((self.commit(slots)?, Senders::default()));
        }
        let (stored, executed) = (self.base.clone(), self.executed.clone());
        let is_known = |hash: &B256| executed.contains(hash) || known_sender(hash).is_some();
        let (committed, senders) =
            rayon::join(|| self.commit(slots), || senders::recover(upcoming, &stored, is_known));
        Ok((committed?, senders))
    }

    /// `slots` are those that it has applied.
    fn commit(self, slots: &[Confirmed]) -> Result<Committed, LedgerError> {
        let (store, gas) = (self.store, self.gas);
        let (write, committed) = self.finish()?;
        store.commit(write, slots, gas).map(|()| committed)
    }

    pub(super) fn checkpoint(self) -> Result<(), LedgerError> {
        self.store.checkpoint(self.finish()?.0)
    }

    fn finish(mut self) -> Result<(WriteTransaction, Committed), LedgerError> {
        self.deferred.write(&self.write)?;
        self.store.prune(&self.write, &self.base, &mut self.extent, self.written_rows)?;
        self.extent.write(&self.write)?;
        let accounts = self.uncommitted.accounts().collect();
        Ok((self.write, Committed { head: self.head.number, accounts, executed: self.executed }))
    }
}
