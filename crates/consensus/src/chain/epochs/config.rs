//! The genesis file's rules for epochs, and the timetable that follows from them.
//!
//! An epoch with `open` validators, in which the next one's beacon is made:
//!
//! ```text
//! start          T2                T3      T4                              end
//!   ├─ τ slots ─···─┼─── search ────┼─ flood ─┼─ τ candidate slots ─···─┼─ 2δ ─┤
//! ```

use std::ops::Range;

use crate::chain::Schedule;
use crate::{Hash, Params, Slot, Step, Time};

/// A solution has `d` rounds to spread, one for the proposer to build on it, and one for the
/// miner's own pace.
const SPARE_FLOOD_ROUNDS: u64 = 2;
/// The candidate slots end this long before the epoch does, so that they are executed in time.
const EXECUTION_ROUNDS: u64 = 2;

/// How an epoch's validators and committees are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// Members have equal weight, and `faulty + 1` of them, or all, sit in turn.
    Fixed,
    /// Anyone with stake validates, and a beacon draws the seats by stake.
    Open(OpenRules),
}

/// The genesis file's numbers for the beacon and for drawn votes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OpenRules {
    /// τ: how many slots make the challenge, and how many may hold a candidate.
    pub tau: u64,
    /// `q`: how many of 512 drawn votes make a certificate. `None` if no number is safe.
    pub drawn_vote_threshold: Option<u32>,
    /// The hashes that a solution takes on average.
    pub difficulty: u64,
    /// The most hashes a second that an honest node tries.
    pub hash_rate: u64,
}

/// All that decides where epochs start, and which state gives their validators. It holds for the slots of its
/// schedule; a [`Timeline`](crate::chain::Timeline) has one for each era.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EpochConfig {
    /// The hash of the genesis file. Every signature covers it, so none counts on another network.
    pub genesis_hash: Hash,
    /// With `fixed` validators, the number of seats is that of epoch 0.
    pub params: Params,
    /// When each slot starts, and how long a round is.
    pub schedule: Schedule,
    /// At least [`least_epoch_slots`].
    pub epoch_slots: u64,
    /// Whether seats rotate, or are drawn by stake.
    pub membership: Membership,
}

/// The fewest slots that an epoch may have. `tau` is `None` for `fixed` validators.
pub fn least_epoch_slots(params: &Params, round_ms: u64, slot_ms: u64, tau: Option<u64>) -> u64 {
    let [steps, d, round_ms, slot_ms] =
        [params.steps().into(), params.diameter().into(), round_ms, slot_ms.max(1)].map(u128::from);
    let epoch_ms = match tau {
        // The next validators must be known from executed state.
        None => 2 * steps * round_ms,
        // The search must get a quarter. One more slot covers the staggering.
        Some(tau) => {
            let spare_ms = (d + u128::from(SPARE_FLOOD_ROUNDS + EXECUTION_ROUNDS)) * round_ms + slot_ms;
            (4 * (2 * (u128::from(tau) * slot_ms + steps * round_ms) + spare_ms)).div_ceil(3)
        }
    };
    u64::try_from(epoch_ms.div_ceil(slot_ms)).unwrap_or(u64::MAX)
}

impl EpochConfig {
    /// Epochs count from 0, and epoch 0 starts at slot 0.
    pub fn epoch_of(&self, slot: Slot) -> u64 {
        self.schedule.first_epoch() + slot.0.saturating_sub(self.first_slot()) / self.epoch_slots.max(1)
    }

    /// The `epoch_slots` slots of an epoch, cut off at [`Slot::NEVER`].
    pub fn slots_of(&self, epoch: u64) -> Range<Slot> {
        let place = epoch.saturating_sub(self.schedule.first_epoch());
        let first = self.first_slot().saturating_add(place.saturating_mul(self.epoch_slots));
        Slot(first)..Slot(first.saturating_add(self.epoch_slots))
    }

    /// The epoch takes its validators from the state that the slots before this one made.
    pub fn snapshot_end(&self, epoch: u64) -> Slot {
        let previous = self.slots_of(epoch.saturating_sub(1)).start;
        match self.membership {
            Membership::Fixed => previous,
            // Those confirmed when the previous epoch began, by the schedule and never by a certificate,
            // which nodes get at different times. The slots of an earlier era have all ended.
            Membership::Open(_) => {
                Slot(previous.0.saturating_sub(self.slots_within(0)).max(self.first_slot()))
            }
        }
    }

    /// The slots whose roots make the challenge. Empty with `fixed` validators.
    pub fn challenge_slots(&self, epoch: u64) -> Range<Slot> {
        let first = self.slots_of(epoch).start;
        first..Slot(first.0.saturating_add(self.tau()))
    }

    /// The slots whose seals may be solutions. Empty with `fixed` validators.
    pub fn candidate_slots(&self, epoch: u64) -> Range<Slot> {
        let end = self.slots_of(epoch).end.0.saturating_sub(self.slots_within(EXECUTION_ROUNDS));
        Slot(end.saturating_sub(self.tau()))..Slot(end)
    }

    /// From T2 to T3.
    pub fn search_time(&self, epoch: u64) -> Range<Time> {
        let last_challenge = Slot(self.challenge_slots(epoch).end.0.saturating_sub(1));
        let flood_ms = (u64::from(self.params.diameter()) + SPARE_FLOOD_ROUNDS) * self.schedule.round_ms();
        self.schedule.time_of(last_challenge, Step(self.params.steps()))
            ..self.schedule.start(self.candidate_slots(epoch).start).minus_ms(flood_ms)
    }

    fn first_slot(&self) -> u64 {
        self.schedule.slots().start.0
    }

    fn tau(&self) -> u64 {
        match self.membership {
            Membership::Fixed => 0,
            Membership::Open(rules) => rules.tau,
        }
    }

    /// How many of the slots before a given one may end less than `rounds` before it starts, or later.
    fn slots_within(&self, rounds: u64) -> u64 {
        (u64::from(self.params.steps()) + rounds) * self.schedule.round_ms() / self.schedule.slot_ms()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Protocol;

    proptest! {
        #[test]
        fn the_shortest_epoch_keeps_every_deadline(
            (d, seats, tau) in (1..7u64, 1..90u64, 1..150u64),
            (round_ms, slot_ms) in prop_oneof![(10..3000u64, 1..20_000u64), (1..9u64, 1..9u64).prop_map(|(a, b)| (250 * a, 250 * b))],
            epoch in 1..1000u64,
        ) {
            let (params, schedule) = (Params::new(Protocol::Express, d, seats, 5, 100)?, Schedule::new(Time(0), round_ms, slot_ms)?);
            let rules = OpenRules { tau, drawn_vote_threshold: None, difficulty: 1, hash_rate: 1 };
            let epoch_slots = least_epoch_slots(&params, round_ms, slot_ms, Some(tau));
            let config = EpochConfig { genesis_hash: Hash::default(), params, schedule, epoch_slots, membership: Membership::Open(rules) };
            let (slots, search, candidates) = (config.slots_of(epoch), config.search_time(epoch), config.candidate_slots(epoch));
            let end_of = |after: Slot| schedule.time_of(Slot(after.0 - 1), Step(params.steps()));

            prop_assert!(4 * search.end.ms_since(search.start) >= epoch_slots * slot_ms);
            prop_assert_eq!(candidates.end.0 - candidates.start.0, tau);
            prop_assert!(end_of(candidates.end).plus_ms(2 * round_ms) <= schedule.start(slots.end));
            prop_assert!(end_of(config.snapshot_end(epoch + 1)) <= schedule.start(slots.start));
        }
    }
}
