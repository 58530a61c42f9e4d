//! The liveness checks: once all faults end, the chain moves, or says why not and obeys its operator.

use std::collections::BTreeMap;

use bcube_attacks::AttackKind;
use bcube_consensus::Slot;
use bcube_consensus::chain::SyncStatus;
use bcube_ledger::B256;

use super::network::Network;
use super::outcome::{Breach, Ending};
use super::plan::Fault;
use super::waits::is_frozen;

/// The nodes are looked at this often.
const LOOK_ROUNDS: u64 = 10;
/// Longer than a slot, a hearing and a lost fetch take.
const PATIENCE_LOOKS: u32 = 6;
const MAX_LOOKS: u32 = 16;
/// Long enough for an honest proposer to have its turn.
const RECEIPT_LOOKS: u32 = 40;
/// A node that is an epoch behind goes on missing slots until it has caught up, and may be lied to about those.
/// If so many calls don't end that, the operators restart the network.
const OPERATOR_CALLS: u32 = 4;

impl Network<'_> {
    /// Returns the nodes that needed the operator.
    pub(super) fn heal(&mut self) -> BTreeMap<u16, SyncStatus> {
        self.blocks_before_healing = self.referee.ledgers.blocks.len() as u64;
        let arrived = self.wires.end_delays();
        self.apply(&Fault::Mend);
        for node in self.layout.honest(self.plan) {
            self.light_fuse(node, None);
            [
                Fault::SetClock(node, 0),
                Fault::Resume(node),
                Fault::Unstall(node),
                Fault::UnstallExecutor(node),
            ]
            .iter()
            .for_each(|end| self.apply(end));
            if self.machines.get(&node).is_some_and(|machine| machine.process.is_none()) {
                self.inflict(&Fault::Start(node));
            }
        }
        self.run_until(arrived.plus_ms(self.plan.return_ms()));
        let stuck = self.check_progress();
        for (node, ending) in self.endings() {
            if ending.rivals.iter().any(|rival| self.machines.contains_key(&(rival.0 as u16))) {
                self.referee.report(Breach::FalseAlarm { node });
            }
        }
        stuck
    }

    fn check_progress(&mut self) -> BTreeMap<u16, SyncStatus> {
        // Attackers can keep validators from confirming that have too few honest neighbours.
        if !self.layout.second_each_other(&self.plan.honest().into_iter().collect(), self.plan) {
            self.run_until(self.wires.now.plus_ms(self.plan.rounds_ms(LOOK_ROUNDS * u64::from(MAX_LOOKS))));
            return self.statuses(|_, ending| ending.status != SyncStatus::Live);
        }
        let payment = self.pay();
        let stuck = self.wait_while_gaining();
        if let Some(payment) = payment.filter(|_| stuck.is_empty()) {
            self.wait_for_receipt(payment);
        }
        self.check_steady_blocks();
        for (&node, status) in &stuck {
            if !self.is_documented(node, status, &stuck) {
                self.referee.report(Breach::Halt { node, status: status.clone() });
            }
        }
        // Until enough are free to second each other, attackers that withhold statements can freeze them again.
        let can_be_freed = self.plan.attackers.values().all(|(kind, _)| *kind != AttackKind::Isolate)
            || self.are_steady_enough();
        if can_be_freed {
            self.call_operators(stuck.clone());
        }
        stuck
    }

    /// Where no checkpoint helps, each epoch takes a hearing, so with the shortest epochs a node gains on the chain
    /// only slowly. It gets more time for as long as each wait halves what it lacks.
    fn wait_while_gaining(&mut self) -> BTreeMap<u16, SyncStatus> {
        let mut lacked = slots_lacking(&self.statuses(|_, _| true));
        loop {
            let stuck = self.wait_for_new_blocks(Self::is_flooded);
            let lacking = slots_lacking(&stuck);
            let is_gaining = lacking > 0 && 2 * lacking <= std::mem::replace(&mut lacked, lacking);
            if !is_gaining || stuck.iter().all(|(&node, status)| self.is_documented(node, status, &stuck)) {
                return stuck;
            }
        }
    }

    fn call_operators(&mut self, mut stuck: BTreeMap<u16, SyncStatus>) {
        for call in 0..=OPERATOR_CALLS {
            if stuck.is_empty() || self.referee.breach.is_some() {
                return;
            }
            if call < OPERATOR_CALLS {
                self.give_trust(&stuck, call > 0)
            } else {
                self.restart_everyone()
            }
            stuck = self.wait_for_new_blocks(|_, status| is_frozen(status));
        }
        if let Some((node, status)) = stuck.pop_first() {
            self.referee.report(Breach::Halt { node, status });
        }
    }

    /// Gives one node a payment, once: a follower, if there is one, so that only gossip can bring it to a proposer.
    /// `None` if the run has no clients, or attackers can keep every honest block out.
    fn pay(&mut self) -> Option<B256> {
        let has_attackers = self.plan.honest().len() < self.plan.validators.into();
        if self.plan.transactions == 0 || (has_attackers && !self.are_steady_enough()) {
            return None;
        }
        let payment = self.clients.pay_last(self.wires.now);
        let raw = self.clients.pending.remove(&payment)?.raw;
        let refusal = self.machines.values().next_back()?.process.as_ref()?.handle().ledger().submit(&raw);
        if refusal.is_err() {
            self.referee.report(Breach::Starved { transaction: payment });
        }
        Some(payment)
    }

    fn wait_for_receipt(&mut self, transaction: B256) {
        for _ in 0..RECEIPT_LOOKS {
            if self.referee.ledgers.receipts.contains_key(&transaction) || self.referee.breach.is_some() {
                return;
            }
            self.run_until(self.wires.now.plus_ms(self.look_ms()));
        }
        self.referee.report(Breach::Starved { transaction });
    }

    /// Longer where a slot takes longer, or slots are far apart.
    fn look_ms(&self) -> u64 {
        let rounds = (LOOK_ROUNDS * u64::from(self.plan.params.diameter()))
            .max(u64::from(self.plan.most_steps()) * 2 / 5);
        self.plan.rounds_ms(rounds).max(self.plan.longest_slot_ms() * 3 / 2)
    }

    pub(super) fn are_steady_enough(&self) -> bool {
        !self.layout.steady.is_empty() && self.layout.second_each_other(&self.layout.steady, self.plan)
    }

    /// Steady validators that can second each other confirm every block that one of them proposes.
    fn check_steady_blocks(&mut self) {
        let steady = &self.layout.steady;
        for &node in steady.iter().filter(|_| self.layout.second_each_other(steady, self.plan)) {
            let Some(history) = self.referee.history(node) else { continue };
            let is_steady_turn = |slot: &Slot| {
                let proposer = self.referee.epoch_at(*slot).and_then(|epoch| epoch.seats(*slot, 1).pop());
                proposer.is_some_and(|id| steady.contains(&(id.0 as u16)))
            };
            let mut turns = (0..history.next_to_execute.0).map(Slot).filter(is_steady_turn);
            if let Some(slot) = turns
                .find(|slot| !history.executed.contains_key(slot) && !self.referee.void_slots.contains(slot))
            {
                self.referee.report(Breach::LostBlock { node, slot });
            }
        }
    }

    /// Waits until every validator is live, and every node has executed a block that starts after now. Returns
    /// the validators that are still syncing when the wait ends, and the nodes that they don't hold up.
    fn wait_for_new_blocks(
        &mut self,
        is_hopeless: impl Fn(&Self, &SyncStatus) -> bool,
    ) -> BTreeMap<u16, SyncStatus> {
        let (new, validators) =
            (self.referee.timeline().first_slot_after(self.clock()), self.plan.validators);
        let part_timer = self.layout.part_timer(self.plan);
        let lacks_block = |ending: &Ending| ending.blocks.range(new..).next().is_none();
        // A follower that hears only some validators is always catching up.
        let is_behind = |node, ending: &Ending| {
            ending.status != SyncStatus::Live
                && ((node < validators && Some(node) != part_timer) || lacks_block(ending))
        };
        let (mut behind, mut idle_looks) = (BTreeMap::new(), 0);
        for look in 1.. {
            self.run_until(self.wires.now.plus_ms(self.look_ms()));
            let earlier = std::mem::replace(&mut behind, self.statuses(is_behind));
            if behind.is_empty() && self.statuses(|_, ending| lacks_block(ending)).is_empty() {
                return behind;
            }
            let is_idle = !behind.is_empty() && first_missing(&behind) == first_missing(&earlier);
            idle_looks = if is_idle { idle_looks + 1 } else { 0 };
            let is_lost =
                !earlier.is_empty() && !behind.is_empty() && behind.values().all(|it| is_hopeless(self, it));
            if idle_looks == PATIENCE_LOOKS || look == MAX_LOOKS || is_lost {
                break;
            }
        }
        if behind.is_empty() { self.statuses(|_, ending| lacks_block(ending)) } else { behind }
    }

    fn statuses(&self, test: impl Fn(u16, &Ending) -> bool) -> BTreeMap<u16, SyncStatus> {
        let endings = self.endings().into_iter().filter(|(node, ending)| test(*node, ending));
        endings.map(|(node, ending)| (node, ending.status)).collect()
    }
}

fn first_missing(statuses: &BTreeMap<u16, SyncStatus>) -> Vec<(u16, Option<Slot>)> {
    let first = |status: &SyncStatus| {
        if let SyncStatus::Syncing { slots, .. } = status { Some(slots.start) } else { None }
    };
    statuses.iter().map(|(&node, status)| (node, first(status))).collect()
}

fn slots_lacking(statuses: &BTreeMap<u16, SyncStatus>) -> u64 {
    let lacking = |status: &SyncStatus| {
        if let SyncStatus::Syncing { slots, .. } = status { slots.end.0 - slots.start.0 } else { 0 }
    };
    statuses.values().map(lacking).sum()
}
