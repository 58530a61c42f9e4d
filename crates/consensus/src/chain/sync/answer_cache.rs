//! What the others have said about the slots that this node lacks, and who is known to have said it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::roll_call::Call;
use crate::chain::ValidatorSet;
use crate::wire::{Account, Finding, MAX_HEARSAY, MAX_RUNS, Summary, Testimony};
use crate::{Hash, Link, Slot, ValidatorId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Peer {
    /// Who the transport has shown the neighbour to be. That outlasts a change of its consensus key.
    pub validator: Option<ValidatorId>,
    /// The operator has pinned it, or bootstraps from it.
    pub is_pinned: bool,
}

/// Where a message came from, as of its arrival.
#[derive(Clone, Copy)]
pub(super) struct Origin {
    pub link: Link,
    pub peer: Peer,
    /// The last that the neighbour had echoed.
    pub call: Option<Call>,
}

/// An account, and who is known to have given it.
#[derive(Clone, Copy)]
pub(super) struct PeerAnswer<'a> {
    pub account: &'a Account,
    pub source: Source,
    /// An answer that is old, or that no live key has signed, still counts as a claim, but not as *unknown*.
    pub is_current: bool,
    /// Truly or not. An honest node signs whenever it knows that it holds a validator's key.
    pub is_signed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Own,
    Neighbour(Link, Peer),
    /// Signed by this validator, and passed on by a neighbour. The key may have been retired unknown to this
    /// node, so this never brings a result in.
    Hearsay(ValidatorId),
    /// What this neighbour says that it has heard. It could as well dissent itself.
    Summary(Peer),
}

/// What signatures on answers are checked against.
pub(super) struct Keys {
    /// That of the era of the first slot without a result.
    pub domain: Hash,
    /// The validators of the first slot without a result.
    pub of_slot: Arc<ValidatorSet>,
    /// Today's validators, or the latest known.
    pub latest: Arc<ValidatorSet>,
    /// Those of the last epoch that the node knows, which may not have begun.
    pub next: Option<Arc<ValidatorSet>>,
    /// The node doesn't know today's. So any key that it knows may have been retired.
    pub are_stale: bool,
    /// It doesn't know those of the epoch after today's, though others may.
    pub lacks_next: bool,
    /// They change whenever the keys may have.
    pub term_ends: [Slot; 2],
}

impl Keys {
    /// Whether the node is so far behind that others may know validators that it does not.
    pub(super) fn lag(&self) -> bool {
        self.are_stale || self.lacks_next || self.term_ends[0] < self.term_ends[1]
    }
}

struct Answer {
    testimony: Arc<Testimony>,
    from: Origin,
    /// Only then is it worth passing on.
    is_signed: bool,
    /// The same, or with the key of the first missing slot. A machine with an older one may have been replaced.
    has_live_key: bool,
}

#[derive(Default)]
pub(super) struct AnswerCache {
    /// Each neighbour's last answer. It outlasts the connection: dissent does not end when the dissenter leaves.
    answers: BTreeMap<Link, Answer>,
    /// The claims that each neighbour last passed on, so that none can displace another's.
    relayed: BTreeMap<Link, Vec<Arc<Testimony>>>,
    /// What was passed on of each validator. It adds up to the word of all that they have no result.
    hearsay: BTreeMap<ValidatorId, Arc<Testimony>>,
    /// What each neighbour last said that it has heard. No key vouches for it.
    summaries: BTreeMap<Link, (Origin, Summary)>,
    /// The keys that the rest was verified by.
    verified_by: ([Slot; 2], bool),
}

impl AnswerCache {
    /// A key that has been replaced, perhaps because it was stolen, must speak for nobody.
    pub(super) fn use_keys(&mut self, keys: &Keys) {
        if std::mem::replace(&mut self.verified_by, (keys.term_ends, keys.are_stale)) != self.verified_by {
            (self.relayed, self.hearsay) = Default::default();
            self.answers
                .values_mut()
                .for_each(|answer| (answer.is_signed, answer.has_live_key) = (false, false));
        }
    }

    /// The link shows who speaks, so its claims are kept even while there are no `keys` to check it by.
    pub(super) fn add_answer(&mut self, from: Origin, testimony: Arc<Testimony>, keys: Option<&Keys>) {
        let is_own = from.peer.validator.is_some() && from.peer.validator == signer_of(&testimony);
        let keys = keys.filter(|_| is_own);
        let is_signed = keys.is_some_and(|keys| self.is_true(&testimony, keys));
        let has_live_key =
            is_signed || keys.is_some_and(|keys| is_signed_by(&keys.of_slot, &testimony, keys));
        self.answers.insert(from.link, Answer { testimony, from, is_signed, has_live_key });
    }

    pub(super) fn add_summary(&mut self, from: Origin, summary: Summary) {
        self.summaries.insert(from.link, (from, summary));
    }

    /// A neighbour's answer to a query from `first` on, and a call that left before it was made.
    pub(super) fn dated_answer(&self, (link, peer): (Link, Peer), first: Slot) -> Option<(&Account, Call)> {
        let Answer { testimony, from, .. } = self.answers.get(&link)?;
        (from.peer == peer && testimony.account.start == first).then_some((&testimony.account, from.call?))
    }

    /// Whether a neighbour is a validator of the slot and knows of a seat, so that it may have stated a result.
    pub(super) fn may_have_stated(&self, (link, peer): (Link, Peer), keys: &Keys) -> bool {
        peer.validator.is_some_and(|id| keys.of_slot.weight(id) > 0)
            && self.answers.get(&link).is_some_and(|answer| answer.testimony.signed.is_some())
    }

    pub(super) fn dated_summary(&self, (link, peer): (Link, Peer), first: Slot) -> Option<(&Summary, Call)> {
        let (from, summary) = self.summaries.get(&link)?;
        (from.peer == peer && summary.slots.start == first).then_some((summary, from.call?))
    }

    pub(super) fn add_hearsay(&mut self, link: Link, mut all: Vec<Arc<Testimony>>, first: Slot, keys: &Keys) {
        let says_something =
            |testimony: &Testimony| !matches!(testimony.account.at(first).0, None | Some(Finding::Pending));
        all.retain(|testimony| self.is_true(testimony, keys));
        for testimony in all.iter().filter(|testimony| says_something(testimony)) {
            // Hearsay may be old, so it never displaces any that says something of `first`.
            if let Some(signer) = signer_of(testimony)
                && !self.hearsay.get(&signer).is_some_and(|held| says_something(held))
            {
                self.hearsay.insert(signer, testimony.clone());
            }
        }
        all.retain(|testimony| testimony.account.has_claim());
        self.relayed.insert(link, all);
    }

    pub(super) fn latest_of(&self, validator: ValidatorId) -> Option<Arc<Testimony>> {
        let all = self.signed().filter(|testimony| signer_of(testimony) == Some(validator));
        all.max_by_key(|testimony| testimony.account.end()).cloned()
    }

    /// Signed answers that show up to two claims on each slot for which `own` has no final result, the earliest
    /// slots first. A slot with fewer than `least_claims`, that of `own` included, is left out. They name who claims
    /// what, but a liar can crowd one out.
    pub(super) fn evidence(&self, own: &Account, least_claims: usize) -> Vec<Arc<Testimony>> {
        let (held, mut picked) = (Vec::from_iter(self.signed()), Vec::<Arc<Testimony>>::new());
        let mut slot = own.start;
        for _ in 0..2 * MAX_RUNS {
            let (Some(finding), own_end) = own.at(slot) else { break };
            let claim_of = |testimony: &Testimony| testimony.account.at(slot).0.and_then(Finding::choice);
            let claims: BTreeSet<_> =
                held.iter().filter_map(|it| claim_of(it)).chain(finding.choice()).collect();
            if !matches!(finding, Finding::Final(_)) && claims.len() >= least_claims {
                let mut shown: BTreeSet<_> = picked.iter().filter_map(|it| claim_of(it)).collect();
                // Where there is no conflict, this node's own choice says it all.
                shown.extend(finding.choice().filter(|_| claims.len() == 1));
                let is_news =
                    |it: &&&Arc<Testimony>| shown.len() < 2 && claim_of(it).is_some_and(|c| shown.insert(c));
                picked.extend(held.iter().filter(is_news).map(|&it| it.clone()));
            }
            if held.is_empty() || picked.len() >= MAX_HEARSAY {
                break;
            }
            slot = held.iter().map(|it| it.account.at(slot).1).fold(own_end, Slot::min);
        }
        picked
    }

    /// Answers are current from `first_call` on. Hearsay can't be dated, so it is only if `trusts_hearsay`.
    pub(super) fn peer_answers(&self, first_call: u64, trusts_hearsay: bool) -> Vec<PeerAnswer<'_>> {
        let answers = self.answers.iter().map(|(&link, answer)| PeerAnswer {
            account: &answer.testimony.account,
            source: Source::Neighbour(link, answer.from.peer),
            is_current: answer.has_live_key && answer.from.call.is_some_and(|call| call.number >= first_call),
            is_signed: answer.testimony.signed.is_some(),
        });
        let hearsay = self.passed_on().filter_map(|testimony| {
            Some(PeerAnswer {
                account: &testimony.account,
                source: Source::Hearsay(signer_of(testimony)?),
                is_current: trusts_hearsay,
                is_signed: true,
            })
        });
        let summaries = self.summaries.values().flat_map(|(from, summary)| {
            summary.claims.iter().map(|account| PeerAnswer {
                account,
                source: Source::Summary(from.peer),
                is_current: false,
                is_signed: false,
            })
        });
        answers.chain(hearsay).chain(summaries).collect()
    }

    fn passed_on(&self) -> impl Iterator<Item = &Arc<Testimony>> {
        self.relayed.values().flatten().chain(self.hearsay.values())
    }

    fn signed(&self) -> impl Iterator<Item = &Arc<Testimony>> {
        let answers = self.answers.values().filter(|answer| answer.is_signed);
        answers.map(|answer| &answer.testimony).chain(self.passed_on())
    }

    fn is_true(&self, testimony: &Arc<Testimony>, keys: &Keys) -> bool {
        let Some(signer) = signer_of(testimony) else { return false };
        let validator_set = if keys.latest.weight(signer) > 0 { &keys.latest } else { &keys.of_slot };
        self.signed().any(|held| held.signed == testimony.signed && held == testimony)
            || is_signed_by(validator_set, testimony, keys)
    }
}

fn is_signed_by(validator_set: &ValidatorSet, testimony: &Testimony, keys: &Keys) -> bool {
    let digest = testimony.digest(&keys.domain);
    testimony.signed.is_some_and(|(signer, signature)| validator_set.verify(signer, &digest, &signature))
}

fn signer_of(testimony: &Testimony) -> Option<ValidatorId> {
    testimony.signed.map(|(signer, _)| signer)
}
