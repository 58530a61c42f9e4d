//! Moving on to the next era, and learning late that there is one.

use super::Engine;
use crate::Time;
use crate::chain::presence::Presence;
use crate::chain::{Absence, Ticker};

/// After the takeover, a neighbour's first ticks may have come while this node still kept the old round.
const UNCHECKED_ROUNDS: u64 = 2;
/// It sits out so long, so that a round has been checked before it signs again.
const SETTLING_ROUNDS: u64 = 4;

impl Engine {
    /// Takes up the era that is in force at `now`, by all that execution has shown so far.
    pub(super) fn follow_timeline(&mut self, now: Time) {
        if let Some(timeline) = self.config.roster.timeline() {
            self.timeline = timeline;
        }
        let (old, era) = (self.config.schedule, *self.timeline.era_at(now));
        let new = *era.schedule();
        let has_same_rules = (era.params(), era.require_online, era.connect_bound_rounds)
            == (self.config.params, self.config.require_online, self.config.connect_bound_rounds);
        if has_same_rules && new == old {
            return;
        }
        self.config = self.config.during(&era);
        // A change that was called off may already have kept the node from opening a slot.
        let has_missed_slots = new.start(old.slots().end) <= now.plus_ms(2 * new.round_ms());
        if has_same_rules && new.has_timing_of(&old) && !has_missed_slots {
            self.pipeline.move_end(new);
            self.confirmer.set_config(self.config.clone());
        } else {
            self.enter_era(now);
        }
    }

    /// A node that is on time has nothing in flight now. It does not come to doubt its clock, or attackers could keep
    /// it from signing by withholding ticks.
    fn enter_era(&mut self, now: Time) {
        let round_ms = self.config.schedule.round_ms();
        (self.presence, self.mesh) = (Presence::new(round_ms, 0, now), Presence::new(round_ms, 0, now));
        self.ticker = Ticker::following(&self.timeline, now);
        // A clock that has jumped here must go on being found out, or the signing log is written by it.
        let unchecked_rounds = if self.doubts_clock { 0 } else { UNCHECKED_ROUNDS };
        self.ticks_checked_from = now.plus_ms(unchecked_rounds * round_ms + 1);
        (self.started, self.reported_round) = (now, now.0 / round_ms);
        self.forget_slots();
        self.mesh_checked_from = self.mesh_checked_from.min(self.after_return());

        let settled = now.plus_ms(SETTLING_ROUNDS * round_ms);
        self.in_touch_from = self.in_touch_from.min(self.after_connect_bound(now)).max(settled);
        self.pipeline.abstain_until(if self.doubts_clock { self.in_touch_from } else { settled });
        self.stay_out(Absence::NoCommittee);
        self.review_validators();
    }
}
