//! What a node in an overlay passes on in its own words.
//!
//! Signed answers alone would not carry all dissent: a node that lags can't check a signature by a new key, and
//! a liar can use up the room for them. A summary rests on its link instead, and so can only stop a result.

use std::collections::BTreeMap;

use super::answer_cache::{Peer, Source};
use super::{Store, Syncer};
use crate::wire::{Account, Finding, MAX_RELAY_HOPS, MAX_SUMMED_CLAIMS, Summary};
use crate::{Choice, Link, Slot, Time};

impl<S: Store> Syncer<S> {
    /// How far dissent may have to come from beyond a neighbour. It is 0 in a full mesh.
    pub(super) fn relay_hops(&self) -> usize {
        (self.config.params.diameter() as usize).saturating_sub(1).min(MAX_RELAY_HOPS)
    }

    /// Of all that may be a validator's word. A node that lags can't tell that of a pinned peer.
    pub(super) fn summary(&self, own: &Account, now: Time) -> Option<Summary> {
        let hops = Some(self.relay_hops()).filter(|&hops| hops > 0)?;
        // It has asked nobody about a slot that it still expects to witness.
        let end = own.end().min(self.first.max(self.first_witnessed)).max(own.start);
        let mut summary = Summary::empty(own.start..end);
        if self.first >= self.first_witnessed {
            return Some(summary);
        }
        let (committees, today) = (&self.config.roster, self.timeline.latest_slot(now).unwrap_or_default());
        let known =
            [committees.electorate(self.first), committees.electorate(today), committees.latest_electorate()];
        let lags = self.keys(now).is_none_or(|keys| keys.lag());
        let is_heeded = |peer: Peer| {
            let is_known = |id| known.iter().flatten().any(|validators| validators.weight(id) > 0);
            peer.validator.is_some_and(is_known) || (peer.is_pinned && lags)
        };
        let answers = self.answers.peer_answers(self.roll_call.first_current(), false);
        let heeded = answers.iter().filter(|answer| match answer.source {
            Source::Own | Source::Hearsay(_) => true,
            Source::Neighbour(_, peer) | Source::Summary(peer) => is_heeded(peer),
        });
        summary.claims = summarise(own, heeded.map(|answer| answer.account));
        let neighbours = || self.peers.iter().map(|(&link, &peer)| (link, peer)).filter(|it| is_heeded(it.1));
        let oldest = |beyond| neighbours().map(|it| self.age_ms(it, beyond, now).unwrap_or(u32::MAX)).max();
        let may_lack_links = self.is_dialling || self.round < self.redial_end;
        let age_ms = |beyond| if may_lack_links { u32::MAX } else { oldest(beyond).unwrap_or(0) };
        summary.ages_ms = (0..hops).map(age_ms).collect();
        Some(summary)
    }

    /// How old the word of a neighbour, and of those up to `beyond` hops past it, is at most.
    fn age_ms(&self, neighbour: (Link, Peer), beyond: usize, now: Time) -> Option<u32> {
        let (account, call) = self.answers.dated_answer(neighbour, self.first)?;
        let (summary, summary_call) = self.answers.dated_summary(neighbour, self.first)?;
        let mut as_of = call.sent.min(summary_call.sent.minus_ms(summary.age_ms(beyond).into()));
        // Its word is only as new as the first slot that it leaves open. Ending this node's summary there
        // instead would let two relays hold each other to that slot for ever.
        let unvouched = account
            .findings()
            .find(|(slots, finding)| slots.end > summary.slots.end && !matches!(finding, Finding::Final(_)))
            .map(|(slots, _)| slots.start.max(summary.slots.end));
        let first_open = unvouched.or((!account.is_cut_short()).then(|| account.end()));
        if let Some(slot) = first_open.filter(|&slot| slot < self.first_witnessed) {
            as_of = as_of.min(self.timeline.start(slot));
        }
        now.ms_since(as_of).try_into().ok()
    }
}

/// Accounts that together give two of the claims in `heard`, or all, on each slot for which `own` has no final
/// result. They leave out what `own` says itself. One that runs out of room is cut short, like any account.
fn summarise<'a>(own: &Account, heard: impl Iterator<Item = &'a Account>) -> Vec<Account> {
    // At each slot, the claims that begin (1) and end (-1) there.
    let mut changes: BTreeMap<Slot, Vec<(Choice, isize)>> = own
        .findings()
        .flat_map(|(slots, _)| [slots.start, slots.end])
        .map(|slot| (slot, Vec::new()))
        .collect();
    for (slots, finding) in heard.flat_map(Account::findings) {
        if let Some(choice) = finding.choice() {
            changes.entry(slots.start).or_default().push((choice, 1));
            changes.entry(slots.end).or_default().push((choice, -1));
        }
    }
    let mut summaries = vec![Account { start: own.start, ..Account::default() }; MAX_SUMMED_CLAIMS];
    let mut claimants = BTreeMap::<Choice, isize>::new();
    for ((&slot, here), &end) in changes.iter().zip(changes.keys().skip(1)) {
        here.iter().for_each(|&(choice, change)| *claimants.entry(choice).or_default() += change);
        claimants.retain(|_, count| *count > 0);
        let Some(finding) = own.at(slot).0 else { continue };
        let is_news =
            |choice: &Choice| !matches!(finding, Finding::Final(_)) && finding.choice() != Some(*choice);
        let mut claims = claimants.keys().copied().filter(is_news);
        for summary in &mut summaries {
            summary.push(end, claims.next().map_or(Finding::Pending, Finding::Chosen));
        }
    }
    summaries.retain(Account::has_claim);
    summaries
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Hash;
    use crate::wire::SyncMessage;

    fn any_account() -> impl Strategy<Value = Account> {
        let block = |byte| Choice::Block(Hash([byte; 32]));
        let findings = [Choice::Skip, block(1), block(2)].map(|it| [Finding::Chosen(it), Finding::Final(it)]);
        let findings =
            [findings.as_flattened(), &[Finding::Pending, Finding::Unknown, Finding::Unknown]].concat();
        let runs = proptest::collection::vec((1..6u64, proptest::sample::select(findings)), 0..300);
        (0..50u64, runs).prop_map(|(start, runs)| {
            let mut account = Account { start: Slot(start), ..Account::default() };
            for (length, finding) in runs {
                let length = if matches!(finding.choice(), Some(Choice::Block(_))) { 1 } else { length };
                account.push(Slot(account.end().0 + length), finding);
            }
            account
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn a_listener_hears_dissent_from_any_choice_that_has_some_and_from_no_other(
            own in any_account(),
            heard in proptest::collection::vec(any_account(), 0..6),
        ) {
            let summaries = summarise(&own, heard.iter());
            let summary = Summary { claims: summaries.clone(), ..Summary::default() };
            prop_assert!(SyncMessage::Summary(summary).is_well_formed());

            let horizon = summaries.iter().filter(|it| it.is_cut_short()).map(Account::end).fold(own.end(), Slot::min);
            for slot in (own.start.0..horizon.0).map(Slot) {
                let contradict = |accounts: &[Account], choice: Choice| {
                    let claims = accounts.iter().chain([&own]).filter_map(|it| it.at(slot).0?.choice());
                    claims.into_iter().any(|claim| claim != choice)
                };
                let heard = if matches!(own.at(slot).0, Some(Finding::Final(_))) { &[][..] } else { &heard };
                for choice in [Choice::Skip, Choice::Block(Hash([1; 32])), Choice::Block(Hash([2; 32]))] {
                    prop_assert_eq!(contradict(&summaries, choice), contradict(heard, choice), "slot {}", slot);
                }
            }
        }
    }
}
