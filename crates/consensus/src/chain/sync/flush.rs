//! Storing what the syncer has decided, and what follows once it is on disk.

use super::{Store, Syncer, Write};
use crate::wire::{Class, MAX_RUNS, Packet};
use crate::{Choice, Outgoing, Output, Slot};

impl<S: Store> Syncer<S> {
    /// Puts all that has changed on disk, in one write.
    pub(super) fn flush(&mut self, out: &mut Output) -> Result<(), S::Error> {
        let mut writes = Vec::new();
        for write in std::mem::take(&mut self.writes) {
            // A slot runs a second time if the clock is set back. Its first result stands.
            match &write {
                Write::Decided(decision)
                    if !self.store.results(decision.slot..decision.slot.next(), 1)?.is_empty() => {}
                _ => writes.push(write),
            }
        }
        self.state.set_choice(Slot(0)..self.first, None);
        self.state.disputes.retain(|dispute| dispute.slot >= self.first);
        if self.state != self.stored_state {
            self.stored_state = self.state.clone();
            writes.push(Write::Memo(self.state.encode()));
        }
        if writes.is_empty() {
            return Ok(());
        }
        let confirmed = writes.iter().filter_map(|write| match write {
            Write::Decided(decision) => Some((decision.slot, decision.outcome.choice())),
            _ => None,
        });
        let confirmed: Vec<_> = confirmed.collect();
        self.store.write(writes)?;
        confirmed.into_iter().for_each(|(slot, choice)| self.tell_confirmed(slot, choice, out));
        self.pass_final_results()
    }

    /// A statement would not do for a node without a key: every validator might yet give that result up. All
    /// neighbours are told, since a member's link does not show whether it still holds its key.
    fn tell_confirmed(&self, slot: Slot, choice: Choice, out: &mut Output) {
        if !self.links.is_empty() && self.identity_at(slot).is_some() {
            let (to, packet) = (self.links.clone(), Packet::Confirmed(slot, choice));
            out.sends.push(Outgoing { to, class: Class::Rule, packet });
        }
    }

    pub(super) fn pass_final_results(&mut self) -> Result<(), S::Error> {
        loop {
            let earlier = self.first;
            for (slots, _) in self.store.results(self.first..Slot::NEVER, MAX_RUNS)? {
                if slots.start == self.first {
                    self.first = slots.end;
                }
            }
            if self.first == earlier {
                return Ok(());
            }
            (self.obstacle, self.has_news) = (None, true);
        }
    }
}
