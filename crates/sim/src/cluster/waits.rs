//! The waits that the rules call for, which the liveness checks therefore accept.

use std::collections::BTreeMap;
use std::ops::Range;

use bcube_consensus::chain::{Absence, Obstacle, SyncStatus};
use bcube_consensus::wire::MAX_RUNS;
use bcube_consensus::{Slot, ValidatorId};

use super::network::Network;

pub(super) fn is_frozen(status: &SyncStatus) -> bool {
    matches!(status, SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(_)), .. })
}

impl Network<'_> {
    /// Whether the rules call for this wait. With no attacker and no lost result, they call for none.
    pub(super) fn is_documented(
        &self,
        node: u16,
        status: &SyncStatus,
        stuck: &BTreeMap<u16, SyncStatus>,
    ) -> bool {
        let SyncStatus::Syncing { slots, obstacle, .. } = status else { return false };
        let (plan, slot, timeline) = (self.plan, slots.start, self.referee.timeline());
        let holds = |node: &u16| {
            self.referee.is_validator(*node, slot)
                && self.referee.history(*node).is_some_and(|it| it.result(slot).is_some())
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
        // One that a liar froze before its change of key does not know which key speaks for this slot. Nor
        // does one that was frozen before an upgrade know when the slot began.
        let is_frozen_before_rotating = |id: &ValidatorId| {
            stop_of(id).is_some_and(|(at, obstacle)| {
                let has_rotated = self.layout.rotations.contains_key(&(id.0 as u16));
                (matches!(obstacle, Obstacle::Disputed(_)) || waits_for_liars(obstacle))
                    && timeline.epoch_of(at) < timeline.epoch_of(slot)
                    && (has_rotated || timeline.era_of(at) != timeline.era_of(slot))
            })
        };
        // That validator's wait is judged by itself.
        let is_held_up_here = |id: &ValidatorId| {
            stop_of(id).is_some_and(|(at, obstacle)| {
                (at <= slot && waits_for_liars(obstacle))
                    || (at < slot && matches!(obstacle, Obstacle::Disputed(_)))
            })
        };
        let is_safe = self.layout.steady.contains(&node) && self.are_steady_enough();
        let make_checkpoint = |holders: &[u16]| {
            self.referee.epoch_at(slot).is_some_and(|epoch| {
                epoch.roll.electorate.has_honest(holders.iter().map(|&node| ValidatorId(node.into())))
            })
        };
        let are_many = make_checkpoint(&holders);
        let known_holders: Vec<u16> = self.known_validators(node).filter(|it| holders.contains(it)).collect();
        let is_cut_off = |(&other, status): (&u16, &SyncStatus)| {
            // The validators among these may leave too few to second the rest.
            let matters = other == node || (other < plan.validators && !is_safe);
            let has_checkpoint = other == node && make_checkpoint(&known_holders);
            matters && (self.is_frozen_by_age(status) || (self.is_estranged(other) && !has_checkpoint))
        };
        if (self.is_flooded(status) && !is_safe)
            || (self.referee.is_orphan(slot) && !are_many)
            || stuck.iter().any(is_cut_off)
            || (!is_safe && self.lacks_seconders(status, stuck))
        {
            return true;
        } else if are_many || trusted.is_some_and(|id| holders.contains(&id)) || is_safe {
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

    /// So many validators are frozen that the rest can't second each other. Each frozen one is judged by itself.
    fn lacks_seconders(&self, status: &SyncStatus, stuck: &BTreeMap<u16, SyncStatus>) -> bool {
        let honest = self.plan.honest();
        let free = honest.iter().filter(|node| !stuck.get(node).is_some_and(is_frozen)).count();
        matches!(status, SyncStatus::Syncing { absence: Absence::Unseconded { .. }, .. })
            && !is_frozen(status)
            && free < honest.len()
            && free <= self.plan.others_required()
    }

    /// Past the trust period, any neighbour's dissent counts, and no checkpoint outweighs it.
    fn is_frozen_by_age(&self, status: &SyncStatus) -> bool {
        let SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(dispute)), .. } = status else {
            return false;
        };
        let is_old = self.clock().ms_since(self.referee.timeline().start(dispute.slot))
            > self.chain.spec.trust_period_ms();
        is_old && self.plan.attackers.keys().any(|&node| self.plan.is_liar(node))
    }

    /// An `open` validator is known by its key alone. So a node that lags can't tell one that has since changed its
    /// key, or has joined, from a stranger.
    fn is_estranged(&self, node: u16) -> bool {
        let timeline = self.referee.timeline();
        let slot = timeline.latest_slot(self.clock()).unwrap_or_default();
        let lags = self
            .referee
            .history(node)
            .is_some_and(|it| timeline.epoch_of(it.next_to_execute) < timeline.epoch_of(slot));
        let is_new = |peer: u16| {
            let has_changed =
                self.layout.rotations.contains_key(&peer) || self.layout.part_timer(self.plan) == Some(peer);
            has_changed && self.referee.is_validator(peer, slot)
        };
        let mut neighbours = self.process(node).into_iter().flat_map(|process| &process.neighbours);
        let is_alone = self.known_validators(node).count() < self.plan.others_required().max(1);
        self.layout.open.is_some()
            && lags
            && (is_alone || !self.plan.attackers.is_empty())
            && neighbours.any(|(&peer, (_, shown))| shown.is_none() && is_new(peer))
    }

    /// The neighbours that the node takes for validators.
    fn known_validators(&self, node: u16) -> impl Iterator<Item = u16> {
        let neighbours = self.process(node).into_iter().flat_map(|process| &process.neighbours);
        neighbours.filter(|(_, (_, shown))| shown.is_some()).map(|(&peer, _)| peer)
    }

    /// Liars can fill a long outage with more blocks than there is time to fetch.
    pub(super) fn is_flooded(&self, status: &SyncStatus) -> bool {
        let is_long = |slots: &Range<Slot>| slots.end.0 - slots.start.0 > MAX_RUNS as u64;
        self.plan.liars() > 0 && matches!(status, SyncStatus::Syncing { slots, .. } if is_long(slots))
    }
}
