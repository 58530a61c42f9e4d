//! What operators do for nodes that wait for them, as `bcube recover` would.

use std::collections::BTreeMap;
use std::ops::Range;

use bcube_consensus::chain::{SyncStatus, Trust, TrustedSpan};
use bcube_consensus::{Choice, Slot, Step, ValidatorId};
use rand::Rng;

use super::network::Network;
use super::plan::{Fault, RESTART_ROUNDS};

/// From a slot's last step until its result is on the disks.
const CONFIRMING_ROUNDS: u32 = 3;

impl Network<'_> {
    /// The operators name a node that is live, or agree on a span: what any honest node holds, else skips.
    pub(super) fn give_trust(&mut self, stuck: &BTreeMap<u16, SyncStatus>, is_again: bool) {
        self.trace(|| format!("the operators step in for nodes {:?}", Vec::from_iter(stuck.keys())));
        let end_of = |status: &SyncStatus| match status {
            SyncStatus::Syncing { slots, .. } => Some(slots.end),
            _ => None,
        };
        let slots = Slot(0)..stuck.values().filter_map(end_of).max().unwrap_or_default();
        // Until a slot has ended, no operator can know its result.
        let steps = self.plan.most_steps() + CONFIRMING_ROUNDS;
        let wait_ms = self.referee.timeline().time_of(slots.end, Step(steps)).ms_since(self.clock());
        self.run_until(self.wires.now.plus_ms(wait_ms));
        let peer = self
            .plan
            .honest()
            .into_iter()
            .find(|node| !stuck.contains_key(node) && Some(*node) != self.layout.part_timer(self.plan));
        let peer = peer.filter(|_| {
            self.layout.unlinked.is_empty() && self.layout.open.is_none() && self.wires.rng.random()
        });
        let trust = match peer {
            Some(peer) => Trust { peers: [(ValidatorId(peer.into()), slots.end)].into(), ..Trust::default() },
            None => Trust { spans: vec![self.span(slots)], ..Trust::default() },
        };
        for node in self.layout.honest(self.plan) {
            let mut trust = trust.clone();
            trust.peers.extend(self.layout.standing_trust(node).peers);
            // Liars may freeze a follower or a laggard again and again, so its operator names a validator for good.
            let steady = self.layout.neighbours(node, self.plan).into_iter();
            let steady = steady.filter(|id| is_again && self.layout.steady.contains(id));
            trust.peers.extend(steady.map(|id| (ValidatorId(id.into()), Slot::NEVER)));
            self.machines.get(&node).inspect(|machine| *machine.trust.lock() = trust);
        }
    }

    /// All stop, and agree to skip every slot that none of them holds, up to one that is yet to come.
    /// The `holders` get the record.
    pub(super) fn restart_network(&mut self, holders: &[u16]) {
        let honest = self.layout.honest(self.plan);
        // A start shows what a node stored as it died.
        honest.iter().for_each(|&node| self.apply(&Fault::Start(node)));
        honest.iter().for_each(|&node| self.apply(&Fault::Kill(node)));
        let end = self
            .referee
            .timeline()
            .first_slot_after(self.clock().plus_ms(self.plan.rounds_ms(RESTART_ROUNDS)));
        let span = self.span(Slot(0)..end);
        let machines = holders.iter().filter_map(|node| self.machines.get(node));
        machines.for_each(|machine| machine.trust.lock().spans = vec![span.clone()]);
        honest.iter().for_each(|&node| self.apply(&Fault::Start(node)));
    }

    /// The last resort.
    pub(super) fn restart_everyone(&mut self) {
        self.trace(|| Fault::RestartNetwork.to_string());
        self.restart_network(&self.layout.honest(self.plan));
        self.run_until(self.wires.now.plus_ms(self.plan.rounds_ms(RESTART_ROUNDS) + self.plan.return_ms()));
    }

    fn span(&self, slots: Range<Slot>) -> TrustedSpan {
        let mut roots = BTreeMap::new();
        for history in self.referee.histories.values() {
            for (run, choice) in history.results(slots.clone()) {
                if let Choice::Block(root) = choice {
                    roots.insert(run.start, root);
                }
            }
        }
        TrustedSpan { slots, roots, is_restart: false, removed: Vec::new() }
    }
}
