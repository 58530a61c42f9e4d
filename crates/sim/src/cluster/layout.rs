//! What a network has beyond a full mesh of validators that never change.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bcube_consensus::chain::Trust;
use bcube_consensus::{Slot, ValidatorId};
use bcube_ledger::U256;
use bcube_spec::{Genesis, Open};

use super::plan::Plan;
use super::staking::Staking;

/// The default adds nothing. Nodes from [`Plan::validators`] on have no key: they are followers, or attackers.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Layout {
    /// Each honest node without a key, and the validator that it trusts, if any.
    pub followers: BTreeMap<u16, Option<u16>>,
    /// Validators that have another in `trusted_peers`, and that one.
    pub trusting: BTreeMap<u16, u16>,
    /// The pairs that never connect, the lower node first.
    pub unlinked: BTreeSet<(u16, u16)>,
    /// `None` for one epoch without end.
    pub epoch_slots: Option<u64>,
    /// These validators change their keys with a transaction that is sent in that slot. Liars then get the old ones.
    pub rotations: BTreeMap<u16, Slot>,
    /// Honest validators that no fault touches. If each has `require_online` of them as neighbours, all their
    /// blocks must confirm.
    pub steady: BTreeSet<u16>,
    /// With the slot in which its transactions are sent.
    pub change: Option<(MemberChange, Slot)>,
    /// `None` for `fixed` validators.
    pub open: Option<Open>,
    /// The balances of the validators' owners, in wei, where they differ from a million ether.
    pub stakes: BTreeMap<u16, U256>,
    /// With it, `open` validators have bonds.
    pub staking: Option<Staking>,
    /// Gives the fees, the limits and the accounts.
    pub template: Option<Arc<Genesis>>,
}

/// A change that the owners make through the validator contract.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MemberChange {
    /// The last of the plan's validators is not in the genesis file, and joins.
    Join,
    /// This validator resigns, or is voted out. Its node goes on as a follower.
    Leave(u16),
    /// One more of the `fixed` validators may fail.
    RaiseFaulty,
}

pub(super) fn pair(left: u16, right: u16) -> (u16, u16) {
    (left.min(right), left.max(right))
}

impl Layout {
    /// Validators and followers.
    pub(super) fn honest(&self, plan: &Plan) -> Vec<u16> {
        plan.honest().into_iter().chain(self.followers.keys().copied()).collect()
    }

    /// Of all kinds. They are numbered from 0.
    pub(super) fn nodes(&self, plan: &Plan) -> u16 {
        let last = self.followers.keys().next_back().max(plan.attackers.keys().next_back());
        last.map_or(0, |last| last + 1).max(plan.validators)
    }

    /// The validator that is one in only a part of the run.
    pub(super) fn part_timer(&self, plan: &Plan) -> Option<u16> {
        match self.change?.0 {
            MemberChange::Join => Some(plan.validators - 1),
            MemberChange::Leave(node) => Some(node),
            MemberChange::RaiseFaulty => None,
        }
    }

    /// Whom a node of an `open` network asks first: an honest validator, and a steady one if it can.
    pub(super) fn bootstrap(&self, node: u16, plan: &Plan) -> Option<u16> {
        self.open?;
        let is_known = |peer: &u16| plan.honest().contains(peer) && Some(*peer) != self.part_timer(plan);
        self.neighbours(node, plan)
            .into_iter()
            .filter(is_known)
            .min_by_key(|peer| !self.steady.contains(peer))
    }

    /// What the node's config says.
    pub(super) fn standing_trust(&self, node: u16) -> Trust {
        let trusted = self.followers.get(&node).copied().flatten().or(self.trusting.get(&node).copied());
        Trust {
            peers: trusted.map(|id| (ValidatorId(id.into()), Slot::NEVER)).into_iter().collect(),
            ..Trust::default()
        }
    }

    pub(super) fn neighbours(&self, node: u16, plan: &Plan) -> Vec<u16> {
        let all: BTreeSet<u16> =
            self.honest(plan).into_iter().chain(plan.attackers.keys().copied()).collect();
        all.into_iter()
            .filter(|&other| other != node && !self.unlinked.contains(&pair(node, other)))
            .collect()
    }

    /// Whether these can confirm with no help from the rest, in every epoch.
    pub(super) fn second_each_other(&self, validators: &BTreeSet<u16>, plan: &Plan) -> bool {
        [None, self.part_timer(plan)].into_iter().all(|absent| {
            let others = usize::from(plan.validators).saturating_sub(1 + usize::from(absent.is_some()));
            let counts = |node: &u16| validators.contains(node) && Some(*node) != absent;
            validators.iter().filter(|node| counts(node)).all(|&node| {
                self.neighbours(node, plan).into_iter().filter(counts).count()
                    >= plan.others_required().min(others)
            })
        })
    }
}
