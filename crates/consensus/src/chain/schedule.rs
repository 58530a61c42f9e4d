//! When each slot takes each step.

use std::ops::Range;

use crate::units::golden_fraction;
use crate::{ParamsError, Slot, Step, Time};

/// A timetable: a slot starts every `slot_ms`, and takes a step every `round_ms`. Where a chain's timing has
/// changed, each [`Era`](super::Era) has one that covers only its own slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    genesis: Time,
    round_ms: u64,
    slot_ms: u64,
    /// Unstaggered, all steps would fall on multiples of this.
    grid_ms: u64,
    first: Slot,
    /// The epoch that `first` begins.
    first_epoch: u64,
    /// No slot starts from this one on.
    end: Slot,
}

impl Schedule {
    /// The shortest round that [`Schedule::new`] accepts.
    pub const MIN_ROUND_MS: u64 = 10;
    /// The longest round that [`Schedule::new`] accepts: an hour.
    pub const MAX_ROUND_MS: u64 = 3_600_000;
    /// The longest slot interval that [`Schedule::new`] accepts: about 35 years.
    pub const MAX_SLOT_MS: u64 = 1 << 40;

    /// Slot 0 starts at `genesis`.
    pub fn new(genesis: Time, round_ms: u64, slot_ms: u64) -> Result<Schedule, ParamsError> {
        let round_ms = ParamsError::check("round (ms)", round_ms, Self::MIN_ROUND_MS, Self::MAX_ROUND_MS)?;
        let slot_ms = ParamsError::check("slot (ms)", slot_ms, 1, Self::MAX_SLOT_MS)?;
        let grid_ms = greatest_common_divisor(round_ms, slot_ms);
        Ok(Schedule { genesis, round_ms, slot_ms, grid_ms, first: Slot(0), first_epoch: 0, end: Slot::NEVER })
    }

    /// The same, with `first` in the place of slot 0. It begins that epoch.
    pub fn counting_from(self, first: Slot, first_epoch: u64) -> Schedule {
        Schedule { first, first_epoch, ..self }
    }

    pub(super) fn ending_at(self, end: Slot) -> Schedule {
        Schedule { end, ..self }
    }

    /// Whether the two differ at most in where they end.
    pub(super) fn has_timing_of(&self, other: &Schedule) -> bool {
        self.ending_at(other.end) == *other
    }

    /// The slots that it covers.
    pub fn slots(&self) -> Range<Slot> {
        self.first..self.end
    }

    pub(super) fn first_epoch(&self) -> u64 {
        self.first_epoch
    }

    /// When its first slot starts, but for the staggering.
    pub fn genesis(&self) -> Time {
        self.genesis
    }

    /// δ
    #[inline]
    pub fn round_ms(&self) -> u64 {
        self.round_ms
    }

    /// The mean time from one slot's start to the next. A slot lasts `R` rounds, so slots overlap.
    pub fn slot_ms(&self) -> u64 {
        self.slot_ms
    }

    /// Each slot is put off by a part of the grid, so that the slots in flight step at different
    /// moments. Since that is less than the grid, no round holds more steps than it would have.
    ///
    /// A slot before those that it covers has started earlier than any of them, and one after them never starts.
    pub fn start(&self, slot: Slot) -> Time {
        match slot.0.checked_sub(self.first.0) {
            _ if slot >= self.end => Time::NEVER,
            None => self.genesis.minus_ms(1),
            Some(place) => self
                .genesis
                .plus_ms(place.saturating_mul(self.slot_ms))
                .plus_ms(golden_fraction(slot.0, self.grid_ms)),
        }
    }

    /// When one of its slots starts, but for the staggering.
    pub fn nominal_start(&self, slot: Slot) -> Time {
        self.genesis.plus_ms(slot.0.saturating_sub(self.first.0).saturating_mul(self.slot_ms))
    }

    /// When `step` is due: that many rounds after the slot's start.
    pub fn time_of(&self, slot: Slot, step: Step) -> Time {
        self.start(slot).plus_ms(u64::from(step.0) * self.round_ms)
    }

    /// The latest slot that has started by `now`.
    pub fn latest_slot(&self, now: Time) -> Option<Slot> {
        let begun = self.first.0.saturating_add(now.ms_since(self.genesis) / self.slot_ms);
        let candidate = Slot(begun.min(self.end.0.saturating_sub(1)));
        if self.start(candidate) <= now { Some(candidate) } else { candidate.0.checked_sub(1).map(Slot) }
    }

    /// The first slot that starts after `time`.
    pub fn first_slot_after(&self, time: Time) -> Slot {
        self.latest_slot(time).map_or(Slot(0), Slot::next)
    }

    /// The first slot that starts at `time` or later.
    pub(crate) fn first_slot_from(&self, time: Time) -> Slot {
        time.0.checked_sub(1).map_or(self.first, |before| self.first_slot_after(Time(before)))
    }
}

fn greatest_common_divisor(left: u64, right: u64) -> u64 {
    if right == 0 { left } else { greatest_common_divisor(right, left % right) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn slots_start_in_order_and_are_found_by_time(round in 10..2000u64, interval in 1..5000u64, slot in 1..1u64 << 40) {
            let schedule = Schedule::new(Time(12_345), round, interval)?;
            let start = schedule.start(Slot(slot));
            prop_assert!(schedule.start(Slot(slot - 1)) < start);
            prop_assert_eq!(schedule.latest_slot(start), Some(Slot(slot)));
            prop_assert_eq!(schedule.latest_slot(start.minus_ms(1)), Some(Slot(slot - 1)));
            prop_assert_eq!(schedule.latest_slot(Time(12_344)), None);
        }
    }

    #[test]
    fn slots_in_flight_step_all_across_the_round() {
        let schedule = Schedule::new(Time(0), 500, 1000).unwrap();
        let mut per_fifth = [0; 5];
        for slot in 70..80 {
            per_fifth[(schedule.start(Slot(slot)).0 % 500 / 100) as usize] += 1;
        }
        assert!(per_fifth.iter().all(|count| (1..=3).contains(count)), "{per_fifth:?}");
    }
}
