//! What a node in an overlay passes on in its own words.
//!
//! Signed answers alone would not carry all dissent: a node that lags can't check a signature by a new key, and
//! a liar can use up the room for them. A summary rests on its link instead, and so can only stop a result.

use std::collections::BTreeMap;

use crate::wire::{Account, Finding};
use crate::{Choice, Slot};

/// Of two different claims, one contradicts whatever the listener has chosen.
pub const MAX_SUMMARIES: usize = 2;

/// Accounts that together give two of the claims in `heard`, or all, on each slot for which `own` has no final
/// result. They leave out what `own` says itself. One that runs out of room is cut short, like any account.
pub fn summarise<'a>(own: &Account, heard: impl Iterator<Item = &'a Account>) -> Vec<Account> {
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
    let mut summaries = vec![Account { start: own.start, ..Account::default() }; MAX_SUMMARIES];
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
    use crate::wire::{SyncMessage, Testimony};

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
            let testimonies = summaries.iter().map(|it| Testimony::new(it.clone(), &Hash::default(), None).into());
            prop_assert!(SyncMessage::Hearsay(testimonies.collect()).is_well_formed());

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
