//! The safety checks on what nodes have executed: block hashes, epochs and receipts.

use std::collections::BTreeMap;

use bcube_consensus::chain::epochs::Epoch;
use bcube_consensus::chain::{Era, Timeline};
use bcube_consensus::{Slot, Time, ValidatorId};
use bcube_ledger::{B256, LedgerError, Snapshot, slot_of};
use bcube_replica::Handle;

use super::clients::Pending;
use super::outcome::{Breach, Milestone};
use super::referee::Referee;

impl Referee<'_> {
    /// Whatever a node has executed, a client may have been told.
    pub(super) fn check_chain(
        &mut self,
        node: u16,
        handle: &Handle,
        pending: &mut BTreeMap<B256, Pending>,
        now: Time,
    ) {
        let next = Slot(handle.ledger().next_slot());
        let Some(history) = self.histories.get_mut(&node) else { return };
        let reported = history.executed.values().next_back().copied().unwrap_or(0);
        if std::mem::replace(&mut history.next_to_execute, next) != next || self.ledgers.epochs.is_empty() {
            let timeline = handle.timeline();
            handle.committees().epochs().into_iter().for_each(|it| self.check_epoch(node, it, &timeline));
            if next >= self.ledgers.next_slot {
                (self.ledgers.next_slot, *self.timeline.lock()) = (next, timeline);
            }
        }
        let head = handle.ledger().activity().head;
        if head < reported {
            self.report(Breach::ForgottenBlock { node, number: reported });
        } else if head > reported {
            self.milestones.extend(handle.own_id().is_none().then_some(Milestone::Follower));
            self.read(node, handle, |referee, chain| {
                (reported + 1..=head)
                    .try_for_each(|number| referee.check_block(node, chain, number, pending, now))
            });
        }
    }

    fn check_block(
        &mut self,
        node: u16,
        chain: &Snapshot,
        number: u64,
        pending: &mut BTreeMap<B256, Pending>,
        now: Time,
    ) -> Result<(), LedgerError> {
        let missing = || LedgerError::Damaged(format!("it lacks block {number}"));
        let header = chain.header(number)?.ok_or_else(missing)?;
        let slot = Slot(slot_of(&header).ok_or_else(missing)?);
        self.histories.entry(node).or_default().executed.insert(slot, number);
        match self.ledgers.blocks.get(&number) {
            Some(&(hash, other)) if hash != header.hash() => {
                self.report(Breach::BlocksDiffer { number, nodes: [node, other] })
            }
            Some(_) => {}
            None => {
                self.ledgers.blocks.insert(number, (header.hash(), node));
                let first = self.timeline().era_of(slot).schedule().slots().start;
                if first > Slot(0) && self.milestones.insert(Milestone::Upgraded) && slot.0 > first.0 + 8 {
                    self.milestones.insert(Milestone::OutageAtUpgrade);
                }
                for executed in chain.block(number)?.ok_or_else(missing)?.transactions {
                    let hash = *executed.transaction.tx_hash();
                    self.ledgers.receipts.insert(hash, number);
                    self.ledgers
                        .latencies_ms
                        .extend(pending.remove(&hash).map(|sent| now.ms_since(sent.since)));
                    self.milestones.extend(match (executed.receipt.logs(), executed.receipt.is_success()) {
                        ([], true) if executed.contract_address.is_none() => Some(Milestone::Payment),
                        ([log], _) if log.topics().is_empty() => Some(Milestone::ContractCall),
                        _ => None,
                    });
                }
            }
        }
        Ok(())
    }

    fn check_epoch(&mut self, node: u16, epoch: Epoch, timeline: &Timeline) {
        let era = *timeline.era_of_epoch(epoch.number);
        let weights = |epoch: &Epoch| {
            let set = &epoch.roll.electorate;
            Vec::from_iter(set.validators().map(|id| (id, set.weight(id))))
        };
        let summary = |it: &Epoch, era: &Era| {
            // Where the era ends is not settled yet.
            let timing =
                (era.signing_domain(), era.round_ms(), era.config.epoch_slots, era.config.membership);
            (
                it.beacon,
                it.snapshot_end,
                it.params(&era.config),
                timing,
                it.roll.electorate.tolerated(),
                weights(it),
            )
        };
        if let Some((known, known_era)) = self.ledgers.epochs.get(&epoch.number) {
            if summary(known, known_era) != summary(&epoch, &era) {
                self.report(Breach::EpochsDiffer { node, epoch: epoch.number });
            }
            return;
        }
        if let Some((_, (earlier, _))) = self.ledgers.epochs.range(..epoch.number).next_back() {
            let (before, after) = (earlier.roll.electorate.len(), epoch.roll.electorate.len());
            self.milestones.extend((after > before).then_some(Milestone::MemberJoined));
            self.milestones.extend((after < before).then_some(Milestone::MemberLeft));
            self.milestones.extend((epoch.beacon != earlier.beacon).then_some(Milestone::FreshBeacon));
        }
        self.ledgers.epochs.insert(epoch.number, (epoch, era));
    }

    /// The node must give every receipt that any node has had, as far as it has executed.
    pub(super) fn check_receipts(&mut self, node: u16, handle: &Handle) {
        self.read(node, handle, |referee, chain| {
            let head = chain.head()?.number;
            for (transaction, number) in
                referee.ledgers.receipts.clone().into_iter().filter(|it| it.1 <= head)
            {
                let block = referee.ledgers.blocks.get(&number).map(|(hash, _)| *hash);
                if chain.transaction(transaction)?.map(|executed| executed.block_hash) != block {
                    referee.report(Breach::LostReceipt { node, transaction });
                }
            }
            Ok(())
        });
    }

    fn read(
        &mut self,
        node: u16,
        handle: &Handle,
        check: impl FnOnce(&mut Self, &Snapshot) -> Result<(), LedgerError>,
    ) {
        if let Err(error) = handle.ledger().snapshot().and_then(|chain| check(self, &chain)) {
            self.report(Breach::Stopped { node, error: error.to_string() });
        }
    }

    /// That of the slot, or the last before it that any node has derived.
    pub(super) fn epoch_at(&self, slot: Slot) -> Option<&Epoch> {
        Some(&self.ledgers.epochs.range(..=self.timeline().epoch_of(slot)).next_back()?.1.0)
    }

    pub(super) fn is_validator(&self, node: u16, slot: Slot) -> bool {
        self.epoch_at(slot).is_some_and(|epoch| epoch.roll.electorate.weight(ValidatorId(node.into())) > 0)
    }
}
