//! The liveness checks: once all faults end, the chain moves, or says why not and obeys its operator.

use std::collections::BTreeMap;
use std::ops::Range;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::{Obstacle, SyncStatus, Trust, TrustedSpan};
use bcube_consensus::wire::MAX_RUNS;
use bcube_consensus::{Choice, Slot, Step, ValidatorId};
use rand::Rng;

use super::mesh::Mesh;
use super::{Breach, Ending, Fault};

/// The nodes are looked at this often.
const LOOK_ROUNDS: u64 = 10;
/// Longer than a slot, a hearing and a lost fetch take.
const PATIENCE_LOOKS: u32 = 6;
const MAX_LOOKS: u32 = 16;
/// From a slot's last step until its result is on the disks.
const CONFIRMING_ROUNDS: u32 = 3;
/// A node that is an epoch behind goes on missing slots until it has caught up, and may be lied to about those.
const OPERATOR_CALLS: u32 = 4;

impl Mesh<'_> {
    /// Returns the nodes that needed the operator.
    pub fn heal(&mut self) -> BTreeMap<u16, SyncStatus> {
        self.wires.loss_percent = 0;
        self.inflict(&Fault::Mend);
        for node in self.layout.honest(self.plan) {
            self.referee.disk(node).0.borrow_mut().fuse = None;
            [Fault::SetClock(node, 0), Fault::Resume(node), Fault::Unstall(node)]
                .iter()
                .for_each(|end| self.inflict(end));
            if self.machines.get(&node).is_some_and(|machine| machine.process.is_none()) {
                self.inflict(&Fault::Start(node));
            }
        }
        let arrived = self.wires.end_delays();
        self.run_until(arrived);
        // Attackers can keep validators from confirming that have too few honest neighbours.
        if !self.layout.second_each_other(&self.plan.honest().into_iter().collect(), self.plan) {
            self.run_until(self.wires.now.plus_ms(self.plan.rounds_ms(LOOK_ROUNDS * u64::from(MAX_LOOKS))));
            return self.standings(|_, ending| ending.standing != SyncStatus::Live);
        }
        let stuck = self.wait_for_new_blocks(Self::is_flooded);
        self.check_steady_blocks();
        for (&node, standing) in &stuck {
            if !self.is_documented(node, standing, &stuck) {
                self.referee.report(Breach::Halt { node, standing: standing.clone() });
            }
        }
        // Until enough are free to second each other, attackers that withhold statements can freeze them again.
        let can_be_freed = self.plan.attackers.values().all(|(kind, _)| *kind != AttackKind::Isolate)
            || self.are_steady_enough();
        if can_be_freed {
            self.call_operators(stuck.clone());
        }
        for (node, ending) in self.endings() {
            if ending.rivals.iter().any(|rival| self.machines.contains_key(&(rival.0 as u16))) {
                self.referee.report(Breach::FalseAlarm { node });
            }
        }
        stuck
    }

    fn call_operators(&mut self, mut stuck: BTreeMap<u16, SyncStatus>) {
        for call in 0..OPERATOR_CALLS {
            if stuck.is_empty() || self.referee.breach.is_some() {
                return;
            }
            self.give_trust(&stuck, call > 0);
            stuck = self.wait_for_new_blocks(|_, standing| {
                matches!(standing, SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(_)), .. })
            });
        }
        if let Some((node, standing)) = stuck.pop_first() {
            self.referee.report(Breach::Halt { node, standing });
        }
    }

    fn are_steady_enough(&self) -> bool {
        !self.layout.steady.is_empty() && self.layout.second_each_other(&self.layout.steady, self.plan)
    }

    /// Steady validators that can second each other confirm every block that one of them proposes.
    fn check_steady_blocks(&mut self) {
        let (steady, validators) = (&self.layout.steady, u64::from(self.plan.validators));
        for &node in steady.iter().filter(|_| self.layout.second_each_other(steady, self.plan)) {
            let disk = self.referee.disk(node);
            let disk = disk.0.borrow();
            let mut own_turns =
                (0..disk.executed.0).filter(|slot| steady.contains(&((slot % validators) as u16)));
            if let Some(slot) = own_turns.find(|&slot| !disk.chain.contains_key(&Slot(slot))) {
                self.referee.report(Breach::LostBlock { node, slot: Slot(slot) });
            }
        }
    }

    /// Waits until every validator is live, and every node has executed a block that starts after now. Returns
    /// the validators that are still syncing when the wait ends, and the nodes that they don't hold up.
    fn wait_for_new_blocks(
        &mut self,
        is_hopeless: impl Fn(&Self, &SyncStatus) -> bool,
    ) -> BTreeMap<u16, SyncStatus> {
        let (new, validators) = (self.plan.schedule.first_slot_after(self.clock()), self.plan.validators);
        let lacks_block = |ending: &Ending| ending.blocks.range(new..).next().is_none();
        // A follower that hears only some validators is always catching up.
        let is_behind = |node, ending: &Ending| {
            ending.standing != SyncStatus::Live && (node < validators || lacks_block(ending))
        };
        let (mut behind, mut idle_looks) = (BTreeMap::new(), 0);
        let look_ms = self.plan.rounds_ms(LOOK_ROUNDS * u64::from(self.plan.params.diameter()));
        for look in 1.. {
            self.run_until(self.wires.now.plus_ms(look_ms));
            let earlier = std::mem::replace(&mut behind, self.standings(is_behind));
            if behind.is_empty() && self.standings(|_, ending| lacks_block(ending)).is_empty() {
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
        if behind.is_empty() { self.standings(|_, ending| lacks_block(ending)) } else { behind }
    }

    fn standings(&self, test: impl Fn(u16, &Ending) -> bool) -> BTreeMap<u16, SyncStatus> {
        let endings = self.endings().into_iter().filter(|(node, ending)| test(*node, ending));
        endings.map(|(node, ending)| (node, ending.standing)).collect()
    }

    /// Whether the rules call for this wait. With no attacker and no lost result, they call for none.
    fn is_documented(&self, node: u16, standing: &SyncStatus, stuck: &BTreeMap<u16, SyncStatus>) -> bool {
        let SyncStatus::Syncing { slots, obstacle, .. } = standing else { return false };
        let (plan, slot) = (self.plan, slots.start);
        let holds = |node: &u16| {
            *node < plan.validators && self.referee.disk(*node).0.borrow().result(slot).is_some()
        };
        let holders: Vec<u16> = self.layout.neighbours(node, plan).into_iter().filter(holds).collect();
        let trusted = self.layout.followers.get(&node).copied().flatten();
        let is_attacker = |id: &ValidatorId| plan.attackers.contains_key(&(id.0 as u16));
        let is_mute = |id: &ValidatorId| plan.courts_bans(id.0 as u16) || plan.is_liar(id.0 as u16);
        let stop_of = |id: &ValidatorId| match stuck.get(&(id.0 as u16))? {
            SyncStatus::Syncing { slots, obstacle: Some(obstacle), .. } => Some((slots.start, obstacle)),
            _ => None,
        };
        // A validator that says *pending* for ever holds a hearing up, as its lie would.
        let waits_for_liars = |obstacle: &Obstacle| match obstacle {
            Obstacle::Unheard(ids) => !ids.is_empty() && ids.iter().all(|id| plan.is_liar(id.0 as u16)),
            _ => false,
        };
        // One that a liar froze before its change of key does not know which key speaks for this slot.
        let is_frozen_before_rotating = |id: &ValidatorId| {
            let epoch_slots = self.layout.epoch_slots.unwrap_or(u64::MAX);
            self.layout.rotations.contains_key(&(id.0 as u16))
                && stop_of(id).is_some_and(|(at, obstacle)| {
                    (matches!(obstacle, Obstacle::Disputed(_)) || waits_for_liars(obstacle))
                        && at.0 / epoch_slots < slot.0 / epoch_slots
                })
        };
        let is_held_up_here = |id: &ValidatorId| {
            stop_of(id).is_some_and(|(at, obstacle)| at <= slot && waits_for_liars(obstacle))
        };
        if self.is_flooded(standing) || self.referee.is_orphan(slot) {
            return true;
        } else if holders.len() > plan.faulty()
            || trusted.is_some_and(|id| holders.contains(&id))
            || (self.layout.steady.contains(&node) && self.are_steady_enough())
        {
            return false;
        }
        let attackers = usize::from(plan.validators) - plan.honest().len();
        match obstacle {
            Some(Obstacle::Disputed(dispute)) => plan.liars() > 0 || self.referee.is_orphan(dispute.slot),
            Some(obstacle) if waits_for_liars(obstacle) => true,
            // With the others frozen, it has only the liars' word, and they need not serve what they claim.
            Some(Obstacle::Fetching) | None if holders.is_empty() && plan.liars() > 0 => true,
            // An attacker passes no answer on.
            _ if plan.params.diameter() > 1 && holders.is_empty() => attackers > 0,
            Some(Obstacle::Unanswered(missing)) if trusted.is_none() => {
                holders.is_empty() && missing.iter().all(|id| is_mute(id) || is_frozen_before_rotating(id))
            }
            Some(Obstacle::Undecided(waited_for)) => {
                waited_for.iter().any(|id| is_attacker(id) || is_held_up_here(id))
            }
            // It waits for the validator that it trusts, which is judged by itself.
            _ => trusted.is_some() && attackers > 0,
        }
    }

    /// Liars can fill a long outage with more blocks than there is time to fetch.
    fn is_flooded(&self, standing: &SyncStatus) -> bool {
        let is_long = |slots: &Range<Slot>| slots.end.0 - slots.start.0 > MAX_RUNS as u64;
        self.plan.liars() > 0 && matches!(standing, SyncStatus::Syncing { slots, .. } if is_long(slots))
    }

    /// The operators name a node that is live, or agree on a span: what any honest node holds, else skips.
    fn give_trust(&mut self, stuck: &BTreeMap<u16, SyncStatus>, is_again: bool) {
        let end_of = |standing: &SyncStatus| match standing {
            SyncStatus::Syncing { slots, .. } => Some(slots.end),
            _ => None,
        };
        let slots = Slot(0)..stuck.values().filter_map(end_of).max().unwrap_or_default();
        // Until a slot has ended, no operator can know its result.
        let steps = self.plan.params.with_seats(self.plan.validators.into()).steps() + CONFIRMING_ROUNDS;
        let wait_ms = self.plan.schedule.time_of(slots.end, Step(steps)).ms_since(self.clock());
        self.run_until(self.wires.now.plus_ms(wait_ms));
        let peer = self.plan.honest().into_iter().find(|node| !stuck.contains_key(node));
        let peer = peer.filter(|_| self.layout.unlinked.is_empty() && self.wires.rng.random());
        let trust = match peer {
            Some(peer) => Trust { peers: [(ValidatorId(peer.into()), slots.end)].into(), ..Trust::default() },
            None => Trust { spans: vec![self.span(slots)], ..Trust::default() },
        };
        for node in self.layout.honest(self.plan) {
            let mut trust = trust.clone();
            trust.peers.extend(self.standing_trust(node).peers);
            // Liars may freeze a follower or a laggard again and again, so its operator names a validator for good.
            let steady = self.layout.neighbours(node, self.plan).into_iter();
            let steady = steady.filter(|id| is_again && self.layout.steady.contains(id));
            trust.peers.extend(steady.map(|id| (ValidatorId(id.into()), Slot::NEVER)));
            if let Some(process) = self.machines.get_mut(&node).and_then(|machine| machine.process.as_mut()) {
                process.syncer.set_trust(trust);
            }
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

fn first_missing(standings: &BTreeMap<u16, SyncStatus>) -> Vec<(u16, Option<Slot>)> {
    let first = |standing: &SyncStatus| {
        if let SyncStatus::Syncing { slots, .. } = standing { Some(slots.start) } else { None }
    };
    standings.iter().map(|(&node, standing)| (node, first(standing))).collect()
}
