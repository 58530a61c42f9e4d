//! What this node tells the others about past slots.

use std::ops::Range;
use std::sync::Arc;

use super::foreign::ForeignSlots;
use super::{Store, Syncer};
use crate::wire::{
    Account, FETCH_BYTES, Finding, MAX_HEARSAY, MAX_RUNS, MAX_UNLINKED, SyncMessage, Testimony,
};
use crate::{Link, LinkSet, Output, Slot, Time, ValidatorId};

impl<S: Store> Syncer<S> {
    /// This node's findings. Results come from the disk, so none is told that a crash could undo.
    /// In `foreign` and from `first_pending` on, it does not say that it has none, and from `first_untold` on, it tells no choice.
    pub(super) fn account(
        &self,
        slots: Range<Slot>,
        foreign: &ForeignSlots,
        first_pending: Slot,
        first_untold: Slot,
    ) -> Result<Account, S::Error> {
        let unlinked = self.state.unlinked.iter().map(|(&validator, &since)| (validator, since));
        let mut account =
            Account { start: slots.start, runs: Vec::new(), unlinked: unlinked.take(MAX_UNLINKED).collect() };
        if slots.is_empty() {
            return Ok(account);
        }
        // *Unknown* would count towards skipping a slot that has a result.
        account.push(self.store.first_known()?.min(slots.end), Finding::Pending);
        let first_pending = first_pending.min(self.first_witnessed);
        let fill_to = |account: &mut Account, end: Slot| {
            while account.end() < end && !account.is_cut_short() {
                match self.state.choice_at(account.end()) {
                    (Some(choice), until) => {
                        account.push(until.min(end).min(first_untold), Finding::Chosen(choice));
                        account.push(until.min(end), Finding::Pending);
                    }
                    (None, until) => {
                        let (is_foreign, change) = foreign.at(account.end());
                        let until = until.min(end).min(change);
                        account.push(
                            if is_foreign { Slot(0) } else { until.min(first_pending) },
                            Finding::Unknown,
                        );
                        account.push(until, Finding::Pending);
                    }
                }
            }
        };
        // The store's runs may join into fewer here, so it is asked until the account is full.
        let mut results = self.store.results(slots.clone(), MAX_RUNS)?;
        while !results.is_empty() {
            let is_all = results.len() < MAX_RUNS;
            for (decided, choice) in std::mem::take(&mut results) {
                fill_to(&mut account, decided.start);
                account.push(decided.end, Finding::Final(choice));
            }
            if !is_all && !account.is_cut_short() && account.end() < slots.end {
                results = self.store.results(account.end()..slots.end, MAX_RUNS)?;
            }
        }
        fill_to(&mut account, slots.end);
        Ok(account)
    }

    pub(super) fn answer(
        &mut self,
        to: Link,
        slots: Range<Slot>,
        hearsay_of: &[ValidatorId],
        now: Time,
        out: &mut Output,
    ) -> Result<(), S::Error> {
        // A retired key speaks for nobody, so the node signs with today's while it has one.
        let today = self.timeline.latest_slot(now).unwrap_or_default();
        let identity = self.identity_at(today).or_else(|| self.identity_at(slots.start));
        let account = if identity.is_none() && self.identity_at(self.first).is_none() {
            // Unsigned, anything but *pending* tells followers that this node knows that it has no seat.
            let committees = &self.config.roster;
            let known_end =
                committees.electorate(self.first).map_or(self.first, |_| committees.term(self.first).end);
            self.account(slots, ForeignSlots::NONE, known_end, known_end)?
        } else {
            // A clock that is ahead must not make it say *unknown* of a slot that it will yet witness.
            let first_pending =
                self.first_unattended.min(self.first_without_key(slots.start.max(self.first)));
            self.account(slots, &self.foreign, first_pending, Slot::NEVER)?
        };
        let mut passed_on = Vec::new();
        if !self.told_hearsay.contains(to) {
            // Of slots before its snapshot it has heard nothing, and must not vouch that nobody dissents.
            if account.start >= self.store.first_known()? {
                passed_on.extend(self.summary(&account, now).map(SyncMessage::Summary));
            }
            let hearsay = self.hearsay(&account, hearsay_of);
            passed_on.extend((!hearsay.is_empty()).then_some(SyncMessage::Hearsay(hearsay)));
        }
        let domain = self.timeline.era_of(account.start).signing_domain();
        let mut testimony = Testimony::new(account, &domain, identity.as_ref());
        if identity.is_some() && testimony.signed.is_none() {
            // Its signer is away. Unsigned, *unknown* and *pending* would say that it has no seat, so it tells only results.
            let runs = &mut testimony.account.runs;
            runs.truncate(runs.iter().take_while(|(_, finding)| finding.choice().is_some()).count());
        }
        out.send_sync(LinkSet::only(to), SyncMessage::Answer(testimony.into()));
        for message in passed_on {
            self.told_hearsay.insert(to);
            out.send_sync(LinkSet::only(to), message);
        }
        Ok(())
    }

    /// Another machine may hold the validator's key from there on, and have confirmed what this one has not.
    fn first_without_key(&self, from: Slot) -> Slot {
        // The provider knows three terms at most, and takes the nearest for any other.
        let committees = &self.config.roster;
        let mut terms = std::iter::successors(Some(from), |&slot| Some(committees.term(slot).end)).take(3);
        terms.find(|&slot| self.identity_at(slot).is_none()).unwrap_or(Slot::NEVER)
    }

    /// Conflicting answers, and those of the validators that were asked after. In an overlay, a lone claim is
    /// passed on too: it must cross each hop within two rounds, with no wait for its data.
    fn hearsay(&self, own: &Account, asked_after: &[ValidatorId]) -> Vec<Arc<Testimony>> {
        let is_overlay = self.config.params.diameter() > 1;
        let mut hearsay = self.answers.evidence(own, if is_overlay { 1 } else { 2 });
        hearsay.extend(asked_after.iter().filter_map(|&validator| self.answers.latest_of(validator)));
        hearsay.truncate(MAX_HEARSAY);
        hearsay
    }

    pub(super) fn serve(&self, to: Link, slots: &[Slot], out: &mut Output) -> Result<(), S::Error> {
        let (mut blocks, mut bytes) = (Vec::new(), 0);
        for &slot in slots {
            let Some(block) = self.store.block(slot)? else { continue };
            bytes += block.payload.len();
            if bytes > FETCH_BYTES && !blocks.is_empty() {
                break;
            }
            blocks.push(block);
        }
        out.send_sync(LinkSet::only(to), SyncMessage::Blocks(blocks));
        Ok(())
    }
}
