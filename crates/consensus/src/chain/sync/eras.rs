//! What the syncer must take back when it learns that slots start at other times than it thought.

use super::{Store, Syncer};
use crate::{Slot, Time};

impl<S: Store> Syncer<S> {
    /// A wait for objections counts in rounds of this length, where it is longer than the node's own. The caller
    /// passes on [`Engine::longest_round_ms`](crate::chain::Engine::longest_round_ms).
    pub fn set_longest_round_ms(&mut self, round_ms: u64) {
        self.longest_round_ms = round_ms;
    }

    /// Returns whether the timeline has changed.
    pub(super) fn follow_timeline(&mut self) -> bool {
        let Some(new) = self.config.roster.timeline().filter(|new| *new != self.timeline) else {
            return false;
        };
        let old = std::mem::replace(&mut self.timeline, new);
        self.first_unattended = self.first_unattended.min(self.begun_before(self.round));
        let has_kept_its_time = |slot: Slot| old.start(slot) == self.timeline.start(slot);
        self.state.unlinked.retain(|_, since| has_kept_its_time(*since));
        // An *unknown* may have been asked for, and given, before its slot had really begun.
        self.roll_call.outdate();
        (self.hearing, self.has_news) = (None, true);
        true
    }

    /// The length of the round that the engine last reported.
    pub(super) fn round_ms(&self) -> u64 {
        self.timeline.era_at(self.round).round_ms()
    }

    /// The slots before this one had begun by `time`, by every honest clock.
    pub(super) fn begun_before(&self, time: Time) -> Slot {
        self.timeline.first_slot_after(time.minus_ms(self.timeline.era_at(time).round_ms()))
    }
}
