//! The liveness checks: once all faults end, the chain moves, or says why not and obeys its operator.

use std::collections::BTreeMap;
use std::ops::Range;

use bcube_consensus::chain::{Obstacle, Standing, Trust, TrustedSpan};
use bcube_consensus::wire::MAX_RUNS;
use bcube_consensus::{Choice, Slot, ValidatorId};
use rand::Rng;

use super::mesh::Mesh;
use super::{Breach, Ending, Fault};

/// The nodes are looked at this often.
const LOOK_ROUNDS: u64 = 10;
/// Longer than a slot, a hearing and a lost fetch take.
const PATIENCE_LOOKS: u32 = 6;
const MAX_LOOKS: u32 = 16;

impl Mesh<'_> {
    /// Returns the nodes that needed the operator.
    pub fn heal(&mut self) -> BTreeMap<u16, Standing> {
        self.wires.loss_percent = 0;
        self.inflict(&Fault::Mend);
        for node in self.plan.honest() {
            self.referee.disk(node).0.borrow_mut().fuse = None;
            [Fault::SetClock(node, 0), Fault::Resume(node), Fault::Unstall(node)]
                .iter()
                .for_each(|end| self.inflict(end));
            if self.machines.get(&node).is_some_and(|machine| machine.process.is_none()) {
                self.inflict(&Fault::Start(node));
            }
        }
        let stuck = self.wait_for_new_blocks(Self::is_flooded);
        for (&node, standing) in &stuck {
            if !self.is_documented(standing) {
                self.referee.report(Breach::Halt { node, standing: standing.clone() });
            }
        }
        if !stuck.is_empty() && self.referee.breach.is_none() {
            self.give_trust(&stuck);
            if let Some((node, standing)) = self.wait_for_new_blocks(|_, _| false).pop_first() {
                self.referee.report(Breach::Halt { node, standing });
            }
        }
        for (node, ending) in self.endings() {
            if ending.rivals.iter().any(|rival| self.machines.contains_key(&(rival.0 as u16))) {
                self.referee.report(Breach::FalseAlarm { node });
            }
        }
        stuck
    }

    /// Waits until every node is live and has executed a block that starts after now. Returns those
    /// that are still syncing when the wait ends, or if there are none, those without such a block.
    fn wait_for_new_blocks(
        &mut self,
        is_hopeless: impl Fn(&Self, &Standing) -> bool,
    ) -> BTreeMap<u16, Standing> {
        let new = self.plan.schedule.first_slot_after(self.clock());
        let (mut behind, mut idle_looks) = (BTreeMap::new(), 0);
        for _ in 0..MAX_LOOKS {
            self.run_until(self.wires.now.plus_ms(self.plan.rounds_ms(LOOK_ROUNDS)));
            let earlier =
                std::mem::replace(&mut behind, self.standings(|ending| ending.standing != Standing::Live));
            if behind.is_empty()
                && self.standings(|ending| ending.blocks.range(new..).next().is_none()).is_empty()
            {
                return behind;
            }
            idle_looks = if !behind.is_empty() && behind == earlier { idle_looks + 1 } else { 0 };
            if idle_looks == PATIENCE_LOOKS
                || (!earlier.is_empty()
                    && !behind.is_empty()
                    && behind.values().all(|one| is_hopeless(self, one)))
            {
                break;
            }
        }
        if behind.is_empty() {
            self.standings(|ending| ending.blocks.range(new..).next().is_none())
        } else {
            behind
        }
    }

    fn standings(&self, test: impl Fn(&Ending) -> bool) -> BTreeMap<u16, Standing> {
        self.endings()
            .into_iter()
            .filter(|(_, ending)| test(ending))
            .map(|(node, ending)| (node, ending.standing))
            .collect()
    }

    /// Whether the rules call for this wait.
    fn is_documented(&self, standing: &Standing) -> bool {
        let Standing::Syncing { slots, obstacle, .. } = standing else { return false };
        let (liars, faulty) = (self.plan.liars(), self.plan.faulty());
        let holds = |node: &&u16| self.referee.disk(**node).0.borrow().result(slots.start).is_some();
        let holders = self.machines.keys().filter(holds).count();
        match obstacle {
            Some(Obstacle::Disputed(dispute)) => {
                let has_checkpoint = holders > faulty || (holders == faulty && liars < faulty);
                (liars > 0 || self.referee.is_orphan(dispute.slot)) && !(holders > 0 && has_checkpoint)
            }
            _ if self.is_flooded(standing) => true,
            Some(Obstacle::Unanswered(missing)) => {
                holders == 0 && missing.iter().all(|validator| self.plan.courts_bans(validator.0 as u16))
            }
            Some(Obstacle::Fetching | Obstacle::Undecided(_)) | None => false,
        }
    }

    /// Liars can fill a long outage with more blocks than there is time to fetch.
    fn is_flooded(&self, standing: &Standing) -> bool {
        let is_long = |slots: &Range<Slot>| slots.end.0 - slots.start.0 > MAX_RUNS as u64;
        self.plan.liars() > 0 && matches!(standing, Standing::Syncing { slots, .. } if is_long(slots))
    }

    /// The operators name a node that is live, or agree on a span: what any honest node holds, else skips.
    fn give_trust(&mut self, stuck: &BTreeMap<u16, Standing>) {
        let end_of = |standing: &Standing| match standing {
            Standing::Syncing { slots, .. } => Some(slots.end),
            _ => None,
        };
        let slots = Slot(0)..stuck.values().filter_map(end_of).max().unwrap_or_default();
        // Until a slot has ended, no operator can know its result.
        self.run_until(self.wires.now.plus_ms(self.plan.rounds_ms(self.plan.params.steps().into())));
        let peer =
            self.machines.keys().find(|node| !stuck.contains_key(node)).filter(|_| self.wires.rng.random());
        let trust = match peer {
            Some(&peer) => {
                Trust { peers: [(ValidatorId(peer.into()), slots.end)].into(), ..Trust::default() }
            }
            None => Trust { spans: vec![self.span(slots)], ..Trust::default() },
        };
        for process in self.machines.values_mut().filter_map(|machine| machine.process.as_mut()) {
            process.historian.set_trust(trust.clone());
        }
    }

    fn span(&self, slots: Range<Slot>) -> TrustedSpan {
        let mut roots = BTreeMap::new();
        for &node in self.machines.keys() {
            for (run, choice) in self.referee.disk(node).0.borrow().results(slots.clone()) {
                if let Choice::Block(root) = choice {
                    roots.insert(run.start, root);
                }
            }
        }
        TrustedSpan { slots, roots, is_restart: false, removed: Vec::new() }
    }
}
