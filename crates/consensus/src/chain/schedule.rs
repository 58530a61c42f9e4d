//! When each slot takes each step.

use crate::units::golden_fraction;
use crate::{ParamsError, Slot, Step, Time};

/// The chain's timetable: a slot starts every `slot_ms`, and takes a step every `round_ms`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    genesis: Time,
    round_ms: u64,
    slot_ms: u64,
    /// Unstaggered, all steps would fall on multiples of this.
    grid_ms: u64,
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
        Ok(Schedule { genesis, round_ms, slot_ms, grid_ms: greatest_common_divisor(round_ms, slot_ms) })
    }

    /// When slot 0 starts.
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
    pub fn start(&self, slot: Slot) -> Time {
        self.genesis
            .plus_ms(slot.0.saturating_mul(self.slot_ms))
            .plus_ms(golden_fraction(slot.0, self.grid_ms))
    }

    /// When `step` is due: that many rounds after the slot's start.
    pub fn time_of(&self, slot: Slot, step: Step) -> Time {
        self.start(slot).plus_ms(u64::from(step.0) * self.round_ms)
    }

    /// The latest slot that has started by `now`.
    pub fn latest_slot(&self, now: Time) -> Option<Slot> {
        let candidate = Slot(now.0.checked_sub(self.genesis.0)? / self.slot_ms);
        if self.start(candidate) <= now { Some(candidate) } else { candidate.0.checked_sub(1).map(Slot) }
    }

    /// The first slot that starts after `time`.
    pub fn first_slot_after(&self, time: Time) -> Slot {
        self.latest_slot(time).map_or(Slot(0), Slot::next)
    }

    /// The first slot that starts at `time` or later.
    pub(crate) fn first_slot_from(&self, time: Time) -> Slot {
        time.0.checked_sub(1).map_or(Slot(0), |before| self.first_slot_after(Time(before)))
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
