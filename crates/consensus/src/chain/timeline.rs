//! A chain's timetable across changes of its settings.
//!
//! ```text
//!  last old slot ├── R steps ──┼─ confirming ─┤ takeover ├─ the nodes get in touch ─┤ first new slot
//! ```
//!
//! A node knows the changes only as far as it has executed. Past the epochs whose committees it knows, its timeline
//! is a guess, by which it tells the time but signs nothing.

use std::ops::Range;
use std::sync::Arc;

use super::epochs::EpochConfig;
use super::schedule::Schedule;
use crate::{Hash, Params, Slot, Step, Time};

/// After a slot's last step, a follower may confirm it for three rounds. One more is for storing the result.
const CONFIRMING_ROUNDS: u32 = 4;
/// From the takeover until the first slot, beside one old round for a node that is late. An engine sits out four.
const WARM_UP_ROUNDS: u64 = 6;

/// Whole epochs whose slots all run with the same parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Era {
    /// Its schedule covers the era's slots.
    pub config: EpochConfig,
    /// How many other validators a node must hear from in each round, and that must reach each of its results.
    pub require_online: u32,
    /// How long a node stays out after it was out of touch.
    pub connect_bound_rounds: u32,
}

/// The eras of a chain, from genesis on. Cloning it is cheap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Timeline {
    first: Era,
    /// Each with the time from which nodes tick by it.
    later: Arc<[(Time, Era)]>,
    voids_from: Slot,
}

impl Era {
    /// Takes each field.
    pub fn new(config: EpochConfig, require_online: u32, connect_bound_rounds: u32) -> Era {
        Era { config, require_online, connect_bound_rounds }
    }

    /// When the era's slots start and step.
    pub fn schedule(&self) -> &Schedule {
        &self.config.schedule
    }

    /// δ
    pub fn round_ms(&self) -> u64 {
        self.config.schedule.round_ms()
    }

    /// The rules within its slots. With `fixed` validators, a committee may have another number of seats.
    pub fn params(&self) -> Params {
        self.config.params
    }

    /// When an era with rounds of `round_ms` starts, if it follows this one at `first`. The last committee before
    /// it has at most `seats`.
    pub fn start_of_next(&self, first: Slot, seats: usize, round_ms: u64) -> Time {
        let steps = self.params().with_seats(seats).steps() + CONFIRMING_ROUNDS;
        let end = self.schedule().time_of(Slot(first.0.saturating_sub(1)), Step(steps));
        // A node wakes for its tick then.
        let takeover = end.0.checked_next_multiple_of(self.round_ms()).map_or(Time::NEVER, Time);
        takeover.plus_ms(self.warm_up_ms(round_ms))
    }

    /// What answers about its slots are signed under. A node that has yet to learn of the era guesses wrongly which
    /// of them have begun, so its *unknown* must not count for them.
    pub fn signing_domain(&self) -> Hash {
        let (genesis_hash, schedule) = (self.config.genesis_hash, self.schedule());
        let timing =
            [schedule.slots().start.0, schedule.genesis().0, schedule.slot_ms()].map(u64::to_le_bytes);
        match schedule.slots().start {
            Slot(0) => genesis_hash,
            _ => Hash::of(&[b"bcube/era", &genesis_hash.0, timing.as_flattened()]),
        }
    }

    fn warm_up_ms(&self, next_round_ms: u64) -> u64 {
        self.round_ms() + WARM_UP_ROUNDS * next_round_ms
    }
}

impl Timeline {
    /// One era, without end.
    pub fn new(first: Era) -> Timeline {
        Timeline { first, later: Arc::new([]), voids_from: Slot::NEVER }
    }

    /// Ends the last era where `next` begins. That must be at [`Era::start_of_next`].
    pub fn then(self, next: Era) -> Timeline {
        let takeover = next.schedule().genesis().minus_ms(self.last().warm_up_ms(next.round_ms()));
        let ended = self.ending_at(next.schedule().slots().start);
        Timeline { later: ended.later.iter().copied().chain([(takeover, next)]).collect(), ..ended }
    }

    /// No slot starts from `end` on.
    pub fn ending_at(mut self, end: Slot) -> Timeline {
        let last = Arc::make_mut(&mut self.later).last_mut().map_or(&mut self.first, |(_, era)| era);
        last.config.schedule = last.config.schedule.ending_at(end);
        self
    }

    /// From that slot on, a block with no payload and [`VOID_SEAL`](crate::VOID_SEAL) counts as a skip.
    pub fn with_void_blocks_from(self, slot: Slot) -> Timeline {
        Timeline { voids_from: slot, ..self }
    }

    pub(super) fn has_void_blocks_at(&self, slot: Slot) -> bool {
        slot >= self.voids_from
    }

    /// The oldest first.
    pub fn eras(&self) -> impl DoubleEndedIterator<Item = &Era> {
        [&self.first].into_iter().chain(self.later.iter().map(|(_, era)| era))
    }

    /// The latest era, which may not have begun.
    pub fn last(&self) -> &Era {
        self.last_where(|_, _| true)
    }

    /// The era that the slot belongs to.
    pub fn era_of(&self, slot: Slot) -> &Era {
        self.last_where(|_, era| era.schedule().slots().start <= slot)
    }

    /// The era that the epoch belongs to.
    pub fn era_of_epoch(&self, epoch: u64) -> &Era {
        self.last_where(|_, era| era.schedule().first_epoch() <= epoch)
    }

    /// The era by which nodes tick at that time.
    pub fn era_at(&self, time: Time) -> &Era {
        self.last_where(|takeover, _| takeover <= time)
    }

    fn last_where(&self, test: impl Fn(Time, &Era) -> bool) -> &Era {
        self.later.iter().rfind(|(takeover, era)| test(*takeover, era)).map_or(&self.first, |(_, era)| era)
    }

    /// As [`Schedule::start`].
    pub fn start(&self, slot: Slot) -> Time {
        self.era_of(slot).schedule().start(slot)
    }

    /// As [`Schedule::time_of`].
    pub fn time_of(&self, slot: Slot, step: Step) -> Time {
        self.era_of(slot).schedule().time_of(slot, step)
    }

    /// As [`Schedule::latest_slot`].
    pub fn latest_slot(&self, now: Time) -> Option<Slot> {
        self.era_at(now).schedule().latest_slot(now)
    }

    /// As [`Schedule::first_slot_after`].
    pub fn first_slot_after(&self, time: Time) -> Slot {
        self.era_at(time).schedule().first_slot_after(time)
    }

    pub(super) fn first_slot_from(&self, time: Time) -> Slot {
        self.era_at(time).schedule().first_slot_from(time)
    }

    /// As [`EpochConfig::epoch_of`].
    pub fn epoch_of(&self, slot: Slot) -> u64 {
        self.era_of(slot).config.epoch_of(slot)
    }

    /// As [`EpochConfig::slots_of`].
    pub fn slots_of(&self, epoch: u64) -> Range<Slot> {
        self.era_of_epoch(epoch).config.slots_of(epoch)
    }

    /// As [`EpochConfig::snapshot_end`].
    pub fn snapshot_end(&self, epoch: u64) -> Slot {
        self.era_of_epoch(epoch.saturating_sub(1)).config.snapshot_end(epoch)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::epochs::Membership;
    use super::*;
    use crate::Protocol;

    fn era(schedule: Schedule, epoch_slots: u64) -> Era {
        let params = Params::new(Protocol::Express, 1, 4, 5, 100).unwrap();
        let (genesis_hash, membership) = (Hash::default(), Membership::Fixed);
        Era::new(EpochConfig { genesis_hash, params, schedule, epoch_slots, membership }, 1, 4)
    }

    proptest! {
        #[test]
        fn no_two_timings_overlap_and_slots_and_epochs_run_on(
            (old_round, old_slot, old_epoch) in (10..2000u64, 1..5000u64, 1..50u64),
            (round, slot_ms, epoch_slots) in (10..2000u64, 1..5000u64, 1..50u64),
            seats in 1..30usize,
        ) {
            let (old, first) = (era(Schedule::new(Time(12_345), old_round, old_slot)?, old_epoch), Slot(3 * old_epoch));
            let start = old.start_of_next(first, seats, round);
            let new = era(Schedule::new(start, round, slot_ms)?.counting_from(first, 3), epoch_slots);
            let timeline = Timeline::new(old).then(new);

            let last_step = Step(old.params().with_seats(seats).steps() + 3);
            let old_end = timeline.time_of(Slot(first.0 - 1), last_step);
            prop_assert_eq!(timeline.era_at(old_end).schedule().slots(), Slot(0)..first);
            prop_assert_eq!(timeline.era_at(timeline.start(first).minus_ms(6 * round)), &new);
            for slot in (1..first.0 + 3).map(Slot) {
                prop_assert_eq!(timeline.latest_slot(timeline.start(slot)), Some(slot));
                prop_assert_eq!(timeline.latest_slot(timeline.start(slot).minus_ms(1)), Some(Slot(slot.0 - 1)));
                prop_assert!(timeline.slots_of(timeline.epoch_of(slot)).contains(&slot));
            }
            prop_assert_eq!(timeline.first_slot_after(old_end), first);
            prop_assert_eq!(timeline.slots_of(4).start.0, first.0 + epoch_slots);
            prop_assert_eq!([3, 4].map(|epoch| timeline.snapshot_end(epoch)), [Slot(2 * old_epoch), first]);
            prop_assert_ne!(new.signing_domain(), old.signing_domain());
        }
    }
}
