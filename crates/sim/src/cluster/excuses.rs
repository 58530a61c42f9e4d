//! The two conditions that no plan can keep to in advance. A fork for want of one is outside the promises.

use std::collections::BTreeSet;

use bcube_consensus::{Slot, Time};

use super::outcome::Excuse;
use super::referee::Referee;
use super::wires::Wires;

/// Beyond the `2d + 1` steps of a wait for objections: the rounds that it is cut to, and the syncer's lag.
const HEARING_SPARE_ROUNDS: u64 = 3;

impl Referee<'_> {
    /// `node` has just written another result than `other` holds.
    pub(super) fn excuse(&self, slot: Slot, node: u16, other: u16, wires: &Wires) -> Option<Excuse> {
        let (ours, theirs) = (self.histories.get(&node)?, self.histories.get(&other)?);
        if ours.witnessed.contains(&slot) && theirs.witnessed.contains(&slot) {
            return None;
        } else if self.is_orphan(slot) {
            return Some(Excuse::WitnessesWiped);
        } else if self.plan.liars() == 0 {
            return None;
        }
        let hearing_ms =
            self.plan.rounds_ms(u64::from(2 * self.plan.params.diameter() + 1) + HEARING_SPARE_ROUNDS);
        let (hearing, choice) = (wires.now.minus_ms(hearing_ms), theirs.result(slot));
        let could_object = |(&holder, written): (&u16, Time)| {
            // If its result is new, it may be the holder that should have heard an objection.
            let is_older = written <= hearing && !ours.witnessed.contains(&slot);
            let since = if is_older { hearing } else { written.minus_ms(hearing_ms) };
            self.reach(node, since, wires).contains(&holder)
        };
        let holders = self.histories.iter().filter(|(_, history)| history.result(slot) == choice);
        let mut holders =
            holders.filter_map(|(id, history)| Some((id, *history.written.range(..=slot).next_back()?.1)));
        // A follower's word stops nobody, so the rules alone must keep the validators from contradicting it.
        let is_held_by_validator = holders.clone().any(|(&holder, _)| self.is_validator(holder, slot));
        (is_held_by_validator && !holders.any(could_object)).then_some(Excuse::DissenterOutOfReach)
    }

    /// The honest validators within `d` hops, on a path that has been up and answering throughout.
    fn reach(&self, node: u16, since: Time, wires: &Wires) -> BTreeSet<u16> {
        let has_lasted = |start: Option<Time>| start.is_some_and(|start| start <= since);
        let is_answering =
            |id: &u16| has_lasted(self.histories.get(id).and_then(|history| history.answering_since));
        let mut reached: BTreeSet<u16> = [node].into_iter().filter(is_answering).collect();
        for _ in 0..self.plan.params.diameter() {
            let is_next = |id: &u16| reached.iter().any(|&near| has_lasted(wires.linked_since(near, *id)));
            let next: Vec<u16> =
                self.plan.honest().into_iter().filter(is_answering).filter(is_next).collect();
            reached.extend(next);
        }
        reached
    }
}
