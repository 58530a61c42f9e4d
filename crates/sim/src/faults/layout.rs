//! What a network has beyond a full mesh of validators that never change.

use std::collections::{BTreeMap, BTreeSet};

use bcube_consensus::Slot;

use super::Plan;

/// The default adds nothing. Nodes from [`Plan::validators`] on have no key: they are followers, or attackers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Layout {
    /// Each honest node without a key, and the validator that it trusts, if any.
    pub followers: BTreeMap<u16, Option<u16>>,
    /// The pairs that never connect, the lower node first.
    pub unlinked: BTreeSet<(u16, u16)>,
    /// `None` for one epoch without end.
    pub epoch_slots: Option<u64>,
    /// These validators change their keys in the first block from that slot on. Liars then get the old ones.
    pub rotations: BTreeMap<u16, Slot>,
    /// Honest validators that no fault touches. If each has `require_online` of them as neighbours, all their
    /// blocks must confirm.
    pub steady: BTreeSet<u16>,
}

pub(super) fn pair(left: u16, right: u16) -> (u16, u16) {
    (left.min(right), left.max(right))
}

impl Layout {
    /// Validators and followers.
    pub(super) fn honest(&self, plan: &Plan) -> Vec<u16> {
        plan.honest().into_iter().chain(self.followers.keys().copied()).collect()
    }

    pub(super) fn neighbours(&self, node: u16, plan: &Plan) -> Vec<u16> {
        let all: BTreeSet<u16> =
            self.honest(plan).into_iter().chain(plan.attackers.keys().copied()).collect();
        all.into_iter()
            .filter(|&other| other != node && !self.unlinked.contains(&pair(node, other)))
            .collect()
    }

    /// Whether these can confirm with no help from the rest.
    pub(super) fn second_each_other(&self, validators: &BTreeSet<u16>, plan: &Plan) -> bool {
        validators.iter().all(|&node| {
            let neighbours = self.neighbours(node, plan);
            neighbours.iter().filter(|other| validators.contains(other)).count() >= plan.others_required()
        })
    }
}
