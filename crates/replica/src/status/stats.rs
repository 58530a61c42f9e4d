//! What this node has seen of each validator, and of the slots, since it started. No rule reads any of it.

use std::collections::{BTreeMap, BTreeSet};

use bcube_consensus::{SkipReason, Slot, ValidatorId};

use crate::report::{SlotPath, Totals};
use crate::storage::SlotRecord;

/// How many ended slots' voters are kept.
const KEPT_SLOTS: u64 = 256;
/// Where anyone may validate, those that were once neighbours have no bound of their own.
const MOST_VALIDATORS: usize = 4096;

#[derive(Default)]
pub(crate) struct ValidatorStats {
    ballots: BTreeMap<Slot, Ballot>,
    /// The slots before this have ended, and their missing votes are counted.
    closed: Slot,
    conduct: BTreeMap<ValidatorId, Conduct>,
    pub totals: Totals,
}

#[derive(Default)]
struct Ballot {
    has_own_vote: bool,
    /// Those that sent a vote, or a certificate, which makes theirs needless.
    heard: BTreeSet<ValidatorId>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Conduct {
    pub missed_votes: u64,
    pub equivocations: u64,
}

impl ValidatorStats {
    /// `slot` must have started, or be about to. `voter` is `None` for this node.
    pub(crate) fn note_vote(&mut self, slot: Slot, voter: Option<ValidatorId>) {
        if slot >= self.closed {
            let ballot = self.ballots.entry(slot).or_default();
            ballot.has_own_vote |= voter.is_none();
            ballot.heard.extend(voter);
        }
    }

    /// Those of `voters` that sent nothing. Where this node had no cause to vote, neither need they have.
    pub(crate) fn missing(&self, slot: Slot, voters: &[ValidatorId], is_voter: bool) -> Vec<ValidatorId> {
        let ballot = self.ballots.get(&slot).filter(|ballot| ballot.has_own_vote || !is_voter);
        voters
            .iter()
            .filter(|voter| ballot.is_some_and(|ballot| !ballot.heard.contains(voter)))
            .copied()
            .collect()
    }

    /// The slots before `end` have ended.
    pub(crate) fn close(&mut self, end: Slot, voters: impl Fn(Slot) -> Vec<ValidatorId>, is_voter: bool) {
        let start = std::mem::replace(&mut self.closed, end);
        let ended: Vec<Slot> = self.ballots.range(start.min(end)..end).map(|(slot, _)| *slot).collect();
        for slot in ended {
            for voter in self.missing(slot, &voters(slot), is_voter) {
                self.conduct_of(voter).missed_votes += 1;
            }
        }
        self.ballots = self.ballots.split_off(&Slot(end.0.saturating_sub(KEPT_SLOTS)));
    }

    pub(crate) fn note_executed(
        &mut self,
        slots: u64,
        record: &SlotRecord,
        proposer: Option<ValidatorId>,
        transactions: usize,
    ) {
        let totals = &mut self.totals;
        *match record.path() {
            SlotPath::Early => &mut totals.early,
            SlotPath::Full => &mut totals.full,
            SlotPath::Synced => &mut totals.synced,
        } += slots;
        totals.skipped += if record.seal().is_none() && !record.is_void() { slots } else { 0 };
        totals.transactions += transactions as u64;
        if let (Some(SkipReason::TwoRoots), Some(proposer)) = (record.skip_reason(), proposer) {
            self.conduct_of(proposer).equivocations += 1;
        }
    }

    pub(crate) fn conduct(&self, validator: ValidatorId) -> Conduct {
        self.conduct.get(&validator).copied().unwrap_or_default()
    }

    fn conduct_of(&mut self, validator: ValidatorId) -> &mut Conduct {
        if self.conduct.len() >= MOST_VALIDATORS && !self.conduct.contains_key(&validator) {
            self.conduct.pop_first();
        }
        self.conduct.entry(validator).or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vote_is_missed_once_and_only_in_a_slot_where_this_node_voted() {
        let (mut stats, voters) = (ValidatorStats::default(), [1, 2].map(ValidatorId));
        for (slot, voter) in [(0, None), (0, Some(1)), (1, Some(1)), (2, None)] {
            stats.note_vote(Slot(slot), voter.map(ValidatorId));
        }
        assert_eq!(stats.missing(Slot(1), &voters, false), [voters[1]]);
        for end in [2, 2, 3, 1000] {
            stats.close(Slot(end), |_| voters.into(), true);
        }
        assert_eq!(voters.map(|voter| stats.conduct(voter).missed_votes), [1, 2]);
        stats.note_vote(Slot(5), Some(voters[0]));
        assert!(stats.ballots.is_empty());
    }
}
