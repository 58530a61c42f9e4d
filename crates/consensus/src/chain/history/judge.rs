//! What the answers say about the slots that a node lacks. It never picks a side by count.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::memo::Dispute;
use super::trust::Trust;
use crate::chain::{Electorate, Term};
use crate::wire::{Account, Finding};
use crate::{Choice, Link, Slot, ValidatorId};

/// An account, and who is known to have given it.
#[derive(Clone, Copy)]
pub struct Voice<'a> {
    pub account: &'a Account,
    /// `None` for hearsay, and for this node.
    pub link: Option<Link>,
    pub signer: Option<ValidatorId>,
}

/// Why a node takes a result for a slot that it did not witness.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grounds {
    /// The operator vouches for it.
    Trust,
    /// More validators hold it than can be faulty.
    Checkpoint,
    /// The same, once this node counts as one of the faulty.
    CheckpointWithOwnShare,
    /// Someone claims it, and nobody claims another.
    NoDissent,
    /// Every validator has told this node that it has no result.
    AllUnknown,
    /// The same, but neighbours passed on some of the answers.
    AllUnknownByHearsay,
    /// Those that answer have no result, and had no link to the rest.
    RestCutOff,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The operator vouches for it, or more validators hold it than can be faulty.
    Settled(Choice, Grounds),
    /// It stands unless an objection comes.
    Likely(Choice, Grounds),
    Disputed(Dispute),
    /// Nobody has a result, and these validators have not said that they have none.
    Unanswered(Vec<ValidatorId>),
    /// A witness may still be on its way to a result.
    TooEarly,
}

pub struct Court<'a> {
    pub own: Voice<'a>,
    pub others: Vec<Voice<'a>>,
    pub electorate: &'a Electorate,
    pub term: Term,
    pub trusts_checkpoints: bool,
    pub trust: &'a Trust,
    pub disputes: &'a [Dispute],
    pub require_online: u32,
    /// Slots from this one on ended less than `2d + 1` steps ago.
    pub first_unripe: Slot,
}

impl Court<'_> {
    /// Verdicts on the slots of this node's account that have no final result, up to the first dispute.
    pub fn verdicts(&self) -> Vec<(Range<Slot>, Verdict)> {
        let (mut slot, mut verdicts) = (self.own.account.start, Vec::new());
        // Past the end of an account that was cut short, its speaker's silence means nothing. One that starts
        // earlier answers an older query, which no hearing rests on, and could end just after `slot` for ever.
        let accounts = self.others.iter().map(|voice| voice.account);
        let cut = accounts.filter(|account| account.is_cut_short() && account.start >= slot);
        let horizon = cut.map(Account::end).fold(self.own.account.end(), Slot::min);
        // Other validators answer for the slots after the term, unless nothing happens until then.
        let mut only_skips = self.term.outlasts_skips;
        while slot < horizon && (slot < self.term.end || only_skips) {
            let (own, own_end) = self.own.account.at(slot);
            if matches!(own, Some(Finding::Final(_) | Finding::Pending)) {
                (slot, only_skips) = (own_end, false);
                continue;
            }
            let limits = (self.others.iter().map(|voice| voice.account.at(slot).1))
                .chain(self.disputes.iter().map(|dispute| dispute.slot))
                .chain([own_end, self.trust.at(slot).1, self.first_unripe]);
            let (end, verdict) =
                (limits.filter(|&limit| limit > slot).fold(horizon, Slot::min), self.verdict(slot));
            only_skips &=
                matches!(verdict, Verdict::Settled(Choice::Skip, _) | Verdict::Likely(Choice::Skip, _));
            if slot >= self.term.end && !only_skips {
                break;
            }
            let end = if only_skips { end } else { end.min(self.term.end) };
            let is_disputed = matches!(verdict, Verdict::Disputed(_));
            verdicts.push((slot..end, verdict));
            slot = if is_disputed { horizon } else { end };
        }
        verdicts
    }

    /// The neighbours that claim to hold this block.
    pub fn sources(&self, slot: Slot, choice: Choice) -> impl Iterator<Item = Link> {
        self.findings(slot)
            .filter(move |(_, finding)| finding.choice() == Some(choice))
            .filter_map(|(voice, _)| voice.link)
    }

    fn verdict(&self, slot: Slot) -> Verdict {
        if let (Some(choice), _) = self.trust.at(slot) {
            return Verdict::Settled(choice, Grounds::Trust);
        }
        let checkpoints = self.checkpoints(slot);
        let backed_by = |test: &dyn Fn(&BTreeSet<ValidatorId>) -> bool| -> Vec<Choice> {
            checkpoints.iter().filter(|(_, signers)| test(signers)).map(|(&choice, _)| choice).collect()
        };
        if let [choice] =
            backed_by(&|signers| signers.iter().any(|&signer| self.trust.trusts(signer, slot)))[..]
        {
            return Verdict::Settled(choice, Grounds::Trust);
        }
        if self.trusts_checkpoints
            && let [choice] = backed_by(&|signers| self.electorate.has_honest(signers.iter().copied()))[..]
        {
            return Verdict::Settled(choice, Grounds::Checkpoint);
        }
        // A node that was away is itself one of the faulty, which leaves the liars one fewer. In case
        // the operator set `faulty` with no room for that, such a result waits for a rival.
        if self.trusts_checkpoints
            && let [choice] = backed_by(&|signers| {
                self.electorate.has_honest(signers.iter().copied().chain(self.own.signer))
            })[..]
        {
            return Verdict::Likely(choice, Grounds::CheckpointWithOwnShare);
        }
        let claims = self.claims(slot);
        match claims.keys().collect::<Vec<_>>()[..] {
            [_, _, ..] => Verdict::Disputed(Dispute { slot, claims }),
            _ if slot >= self.first_unripe => Verdict::TooEarly,
            [&choice] => Verdict::Likely(choice, Grounds::NoDissent),
            [] => self.without_a_result(slot),
        }
    }

    /// A slot is skipped if nobody can have witnessed it.
    fn without_a_result(&self, slot: Slot) -> Verdict {
        let ignorant: BTreeMap<ValidatorId, &Account> = (self.findings(slot))
            .filter(|(_, finding)| *finding == Finding::Unknown)
            .filter_map(|(voice, _)| Some((voice.signer?, voice.account)))
            .collect();
        let missing: Vec<ValidatorId> =
            self.electorate.validators().filter(|id| !ignorant.contains_key(id)).collect();
        // So few could not have kept each other in touch.
        let was_cut_off = |validator: &ValidatorId| {
            ignorant
                .values()
                .all(|account| account.unlinked.iter().any(|(id, since)| id == validator && *since <= slot))
        };
        let told_us = |validator: &ValidatorId| {
            Some(*validator) == self.own.signer
                || self.findings(slot).any(|(voice, finding)| {
                    voice.link.is_some() && (voice.signer, finding) == (Some(*validator), Finding::Unknown)
                })
        };
        let grounds = match (missing.is_empty(), ignorant.keys().all(told_us)) {
            (true, true) => Grounds::AllUnknown,
            (true, false) => Grounds::AllUnknownByHearsay,
            (false, _) => Grounds::RestCutOff,
        };
        match missing.len() <= self.require_online as usize
            && !ignorant.is_empty()
            && missing.iter().all(was_cut_off)
        {
            true => Verdict::Likely(Choice::Skip, grounds),
            false => Verdict::Unanswered(missing),
        }
    }

    /// For each result, the other validators that have signed it as final.
    fn checkpoints(&self, slot: Slot) -> BTreeMap<Choice, BTreeSet<ValidatorId>> {
        let mut checkpoints = BTreeMap::<_, BTreeSet<_>>::new();
        for (voice, finding) in self.findings(slot).filter(|(voice, _)| voice.signer != self.own.signer) {
            if let (Finding::Final(choice), Some(signer)) = (finding, voice.signer) {
                checkpoints.entry(choice).or_default().insert(signer);
            }
        }
        checkpoints
    }

    /// Every result that anyone has claimed, now or in a dispute on record.
    fn claims(&self, slot: Slot) -> BTreeMap<Choice, Vec<ValidatorId>> {
        let recorded = self.disputes.iter().find(|dispute| dispute.slot == slot);
        let mut claims = recorded.map(|dispute| dispute.claims.clone()).unwrap_or_default();
        for (voice, choice) in
            self.findings(slot).filter_map(|(voice, finding)| Some((voice, finding.choice()?)))
        {
            // A speaker that keeps changing its claim must not make the record grow.
            let is_known =
                voice.signer.is_none_or(|signer| claims.values().flatten().any(|&known| known == signer));
            if claims.len() < 2 || !is_known {
                let signers = claims.entry(choice).or_default();
                signers.extend(voice.signer.filter(|signer| !signers.contains(signer)));
            }
        }
        claims
    }

    fn findings(&self, slot: Slot) -> impl Iterator<Item = (&Voice<'_>, Finding)> {
        self.others
            .iter()
            .chain([&self.own])
            .filter_map(move |voice| Some((voice, voice.account.at(slot).0?)))
    }
}

#[cfg(test)]
mod tests;
