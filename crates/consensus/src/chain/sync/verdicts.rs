//! What the answers say about the slots that a node lacks. It never picks a side by count.

mod authority;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use self::authority::Authority;
use super::answer_cache::{Peer, PeerAnswer, Source};
use super::answer_set::AnswerSet;
use super::state::Dispute;
use crate::wire::Finding;
use crate::{Choice, Link, Slot, ValidatorId};

/// Why a node takes a result for a slot that it did not witness.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AdoptionReason {
    /// The operator vouches for it.
    Trust,
    /// More validators hold it than can be faulty.
    Checkpoint,
    /// No node gives this reason. It stays so that code for release 0.1.0 compiles.
    #[deprecated(note = "never given: attackers can cause a node's absence, so it must not count")]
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
pub(super) enum Verdict {
    /// The operator vouches for it, or more validators hold it than can be faulty, or all the others do.
    Settled(Choice, AdoptionReason),
    /// It stands unless an objection comes.
    Likely(Choice, AdoptionReason),
    Disputed(Dispute),
    /// Nobody has a result, and these validators have not said that they have none.
    Unanswered(Vec<ValidatorId>),
    /// This node is no validator, and these validators have no final result yet.
    Undecided(Vec<ValidatorId>),
    /// A witness may still be on its way to a result.
    TooEarly,
}

type Claims = BTreeMap<Choice, Vec<ValidatorId>>;

impl AnswerSet<'_> {
    /// Verdicts on the slots of this node's account that have no final result, up to the first dispute.
    pub(super) fn verdicts(&self) -> Vec<(Range<Slot>, Verdict)> {
        let (mut slot, mut verdicts) = (self.own.start, Vec::new());
        let pinned_authority = self.pinned_authority();
        // Other validators answer for the slots after the term, unless nothing happens until then.
        let mut only_skips = self.term.outlasts_skips;
        // Nobody without a say may cut the verdicts into pieces, or short.
        let heeded = self
            .others
            .iter()
            .filter(|answer| self.authority(answer, self.own.start, pinned_authority) > Authority::None);
        let accounts: Vec<_> = heeded.map(|answer| answer.account).collect();
        // Past the end of an account that was cut short, its speaker's silence means nothing. One that starts
        // earlier answers an older query, which no hearing rests on, and could end just after `slot` for ever.
        let cut = accounts.iter().filter(|account| account.is_cut_short() && account.start >= slot);
        let horizon = cut.map(|account| account.end()).fold(self.own.end(), Slot::min);
        while slot < horizon && (slot < self.term.end || only_skips) {
            let (own, own_end) = self.own.at(slot);
            if matches!(own, Some(Finding::Final(_) | Finding::Pending)) {
                (slot, only_skips) = (own_end, false);
                continue;
            }
            let limits = (accounts.iter().map(|account| account.at(slot).1))
                .chain(self.disputes.iter().map(|dispute| dispute.slot))
                .chain([own_end, self.trust.at(slot).1])
                .chain([
                    self.first_recent,
                    self.first_unripe,
                    self.first_unattended,
                    self.foreign.at(slot).1,
                ]);
            let end = limits.filter(|&limit| limit > slot).fold(horizon, Slot::min);
            let verdict = self.verdict(slot, pinned_authority);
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

    /// The neighbours that claim to hold this block. Data proves itself, so anyone may serve it.
    pub(super) fn sources(&self, slot: Slot, choice: Choice) -> impl Iterator<Item = Link> {
        self.findings(slot).filter_map(move |(answer, finding)| match answer.source {
            Source::Neighbour(link, _) if finding.choice() == Some(choice) => Some(link),
            _ => None,
        })
    }

    fn verdict(&self, slot: Slot, pinned_authority: Authority) -> Verdict {
        if let (Some(choice), _) = self.trust.at(slot) {
            return Verdict::Settled(choice, AdoptionReason::Trust);
        }
        let checkpoints = self.checkpoints(slot);
        let backed_by = |test: &dyn Fn(&BTreeSet<ValidatorId>) -> bool| -> Vec<Choice> {
            checkpoints.iter().filter(|(_, signers)| test(signers)).map(|(&choice, _)| choice).collect()
        };
        if let [choice] =
            backed_by(&|signers| signers.iter().any(|&signer| self.trust.trusts(signer, slot)))[..]
        {
            return Verdict::Settled(choice, AdoptionReason::Trust);
        }
        if slot >= self.first_recent
            && let [choice] = backed_by(&|signers| self.keys.of_slot.has_honest(signers.iter().copied()))[..]
        {
            return Verdict::Settled(choice, AdoptionReason::Checkpoint);
        }
        self.without_dissent(slot, pinned_authority)
    }

    fn without_dissent(&self, slot: Slot, pinned_authority: Authority) -> Verdict {
        let has_authority = |authority| {
            move |answer: &PeerAnswer| self.authority(answer, slot, pinned_authority) == authority
        };
        // What is on record may have been hearsay, so it too can only stop a result.
        let mut claims = self.recorded_claims(slot, pinned_authority);
        self.add_claims(&mut claims, slot, has_authority(Authority::Full));
        let mut claimed = self.findings(slot).filter(|(answer, _)| has_authority(Authority::Full)(answer));
        let verdict = match claimed.find_map(|(_, finding)| finding.choice()) {
            Some(choice) => Verdict::Likely(choice, AdoptionReason::NoDissent),
            None if slot >= self.first_unripe => Verdict::TooEarly,
            None => self.without_a_result(slot),
        };
        if let Verdict::Likely(choice, _) = verdict {
            claims.entry(choice).or_default();
            self.add_claims(&mut claims, slot, has_authority(Authority::Dissent));
        }
        let reason = match verdict {
            _ if claims.len() > 1 => return Verdict::Disputed(Dispute { slot, claims }),
            Verdict::Likely(choice, reason) if self.is_unanimous(slot, choice) => {
                return Verdict::Settled(choice, reason);
            }
            Verdict::Likely(..) if slot >= self.first_unripe => return Verdict::TooEarly,
            Verdict::Likely(_, reason) => reason,
            _ => return verdict,
        };
        // The word of a node without a key would not count against what the validators choose later. So it
        // skips nothing by itself, and where attackers can leave the honest without a result, it waits for all.
        let is_follower = !self.is_heeded();
        let must_wait = is_follower && (reason != AdoptionReason::NoDissent || self.can_starve);
        let undecided = if must_wait { self.undecided(slot) } else { Vec::new() };
        match undecided.is_empty() && (!must_wait || reason == AdoptionReason::NoDissent) {
            true => verdict,
            false => Verdict::Undecided(undecided),
        }
    }

    /// Whether this node is a validator, and every other that has a say holds `choice` as final. Nobody is then left to
    /// object, so there is nothing to wait for. That takes knowing today's validators and the next epoch's.
    fn is_unanimous(&self, slot: Slot, choice: Choice) -> bool {
        let keys = self.keys;
        let Some(own) = self.own_id.filter(|&own| keys.of_slot.weight(own) > 0) else { return false };
        if slot < self.first_recent || slot >= self.term.end || keys.lag() || keys.next.is_none() {
            return false;
        }
        let holders = self.checkpoints(slot).remove(&choice).unwrap_or_default();
        let mut with_a_say =
            [&keys.of_slot, &keys.latest].into_iter().chain(&keys.next).flat_map(|set| set.validators());
        !holders.is_empty() && with_a_say.all(|id| id == own || holders.contains(&id))
    }

    /// A slot is skipped if nobody can have confirmed it.
    fn without_a_result(&self, slot: Slot) -> Verdict {
        let says_unknown = |(answer, finding): &(PeerAnswer, Finding)| {
            *finding == Finding::Unknown
                && answer.is_current
                && (answer.source != Source::Own
                    || (slot < self.first_unattended && !self.foreign.at(slot).0))
        };
        let mut ignorant = BTreeMap::<ValidatorId, PeerAnswer>::new();
        for (answer, _) in self.findings(slot).filter(says_unknown) {
            self.speaker(&answer).map(|speaker| ignorant.entry(speaker).or_insert(answer));
        }
        ignorant.retain(|&validator, _| self.keys.of_slot.weight(validator) > 0);
        let mut missing: Vec<ValidatorId> =
            self.keys.of_slot.validators().filter(|id| !ignorant.contains_key(id)).collect();
        // Confirming takes `require_online + 1` statements, so the missing can't have done it among themselves.
        let was_cut_off = |validator: &ValidatorId| {
            let is_listed = |(id, since): &(ValidatorId, Slot)| id == validator && *since <= slot;
            ignorant.values().all(|answer| answer.account.unlinked.iter().any(is_listed))
        };
        let has_hearsay = ignorant.values().any(|answer| matches!(answer.source, Source::Hearsay(_)));
        let reason = match (missing.is_empty(), has_hearsay) {
            (true, false) => AdoptionReason::AllUnknown,
            (true, true) => AdoptionReason::AllUnknownByHearsay,
            (false, _) => AdoptionReason::RestCutOff,
        };
        let lacks_own = self.own_id.is_some_and(|own| missing.contains(&own));
        if missing.len() <= self.require_online as usize
            && !ignorant.is_empty()
            && !lacks_own
            && missing.iter().all(was_cut_off)
        {
            return Verdict::Likely(Choice::Skip, reason);
        }
        missing.retain(|&id| Some(id) != self.own_id || self.foreign.at(slot).0);
        if missing.is_empty() { Verdict::TooEarly } else { Verdict::Unanswered(missing) }
    }

    /// The connected validators that have answered with no final result. A choice may yet be lost to a crash.
    /// One that has lost the key of the time is a follower here too, and two such would wait for each other.
    /// It signs nothing, and nor does one that has yet to learn of its seat, but only that one says *pending*.
    fn undecided(&self, slot: Slot) -> Vec<ValidatorId> {
        let is_undecided = |(answer, finding): (PeerAnswer, Finding)| {
            let may_decide = match finding {
                Finding::Final(_) => false,
                Finding::Pending => true,
                Finding::Chosen(_) | Finding::Unknown => answer.is_signed,
            };
            match answer.source {
                Source::Neighbour(link, peer) if may_decide && self.peers.get(&link) == Some(&peer) => {
                    peer.validator.filter(|&id| self.keys.of_slot.weight(id) > 0)
                }
                _ => None,
            }
        };
        self.findings(slot).filter_map(is_undecided).collect()
    }

    /// For each result, the validators among the neighbours that hold it as final.
    fn checkpoints(&self, slot: Slot) -> BTreeMap<Choice, BTreeSet<ValidatorId>> {
        let mut checkpoints = BTreeMap::<_, BTreeSet<_>>::new();
        for (answer, finding) in self.findings(slot) {
            if let (Finding::Final(choice), Source::Neighbour(_, Peer { validator: Some(id), .. })) =
                (finding, answer.source)
                && Some(id) != self.own_id
            {
                checkpoints.entry(choice).or_default().insert(id);
            }
        }
        checkpoints
    }

    /// A claim that no validator made stays on record only while others than validators have a say.
    fn recorded_claims(&self, slot: Slot, pinned_authority: Authority) -> Claims {
        let recorded = self.disputes.iter().find(|dispute| dispute.slot == slot);
        let mut claims = recorded.map(|dispute| dispute.claims.clone()).unwrap_or_default();
        claims.retain(|_, signers| {
            !signers.is_empty() || slot < self.first_recent || pinned_authority > Authority::None
        });
        claims
    }

    fn add_claims(&self, claims: &mut Claims, slot: Slot, counts: impl Fn(&PeerAnswer) -> bool) {
        for (answer, finding) in self.findings(slot).filter(|(answer, _)| counts(answer)) {
            // A speaker that keeps changing its claim must not make the record grow.
            let speaker = self.speaker(&answer);
            let is_known = speaker.is_none_or(|id| claims.values().flatten().any(|&known| known == id));
            if let Some(choice) = finding.choice().filter(|_| claims.len() < 2 || !is_known) {
                let signers = claims.entry(choice).or_default();
                // A relay is named only for a claim that nobody else is known to have made.
                let is_needless = matches!(answer.source, Source::Summary(_)) && !signers.is_empty();
                signers.extend(speaker.filter(|speaker| !is_needless && !signers.contains(speaker)));
            }
        }
    }

    /// This node's own first, then those of its neighbours, then hearsay.
    fn findings(&self, slot: Slot) -> impl Iterator<Item = (PeerAnswer<'_>, Finding)> {
        let all = [PeerAnswer { account: self.own, source: Source::Own, is_current: true, is_signed: true }]
            .into_iter()
            .chain(self.others.iter().copied());
        all.filter_map(move |answer| Some((answer, answer.account.at(slot).0?)))
    }
}

#[cfg(test)]
mod tests;
