//! What this node tells the others about past slots.

use std::ops::Range;

use super::{Historian, Store};
use crate::wire::{Account, FETCH_BYTES, Finding, MAX_RUNS, MAX_UNLINKED, SyncMessage, Testimony};
use crate::{Link, LinkSet, Output, Slot, Time, ValidatorId};

impl<S: Store> Historian<S> {
    /// This node's findings. Results come from the disk, so none is told that a crash could undo.
    pub(super) fn account(&self, slots: Range<Slot>, now: Time) -> Result<Account, S::Error> {
        let unlinked = self.memo.unlinked.iter().map(|(&validator, &since)| (validator, since));
        let mut account =
            Account { start: slots.start, runs: Vec::new(), unlinked: unlinked.take(MAX_UNLINKED).collect() };
        if slots.is_empty() {
            return Ok(account);
        }
        // Who had a link when a slot began is known only once it has begun, by every honest clock.
        let schedule = self.setup.schedule;
        let first_pending =
            self.first_witnessed.min(schedule.first_slot_after(now.minus_ms(schedule.round_ms())));
        let fill_to = |account: &mut Account, end: Slot| {
            while account.end() < end && !account.is_cut_short() {
                match self.memo.choice_at(account.end()) {
                    (Some(choice), until) => account.push(until.min(end), Finding::Chosen(choice)),
                    (None, until) => {
                        account.push(until.min(end).min(first_pending), Finding::Unknown);
                        account.push(until.min(end), Finding::Pending);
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
        &self,
        to: Link,
        slots: Range<Slot>,
        hearsay_of: &[ValidatorId],
        now: Time,
        out: &mut Output,
    ) -> Result<(), S::Error> {
        let identity = self.identity_at(slots.start);
        let testimony =
            Testimony::new(self.account(slots, now)?, &self.setup.genesis_hash, identity.as_ref());
        out.send_sync(LinkSet::only(to), SyncMessage::Answer(testimony.into()));
        let hearsay: Vec<_> =
            hearsay_of.iter().filter_map(|&validator| self.heard.latest_of(validator)).collect();
        if !hearsay.is_empty() {
            out.send_sync(LinkSet::only(to), SyncMessage::Hearsay(hearsay));
        }
        Ok(())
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
