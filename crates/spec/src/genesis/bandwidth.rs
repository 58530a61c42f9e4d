//! Whether a chain's slots fit its bandwidth, by the planner's budget.

use bcube_consensus::Params;
use bcube_consensus::chain::Schedule;
use bcube_consensus::plan::{Budget, MAX_SLOTS_IN_FLIGHT, USABLE_UPLOAD_PERCENT, round_up};
use bcube_consensus::wire::{FRAME_BYTES, Sizes};

use super::ranges;
use crate::input::quantity::{Bandwidth, Millis};

/// What the pacer charges each frame for Noise and yamux.
const TRANSPORT_BYTES: u64 = 30;
/// Two roots, the seal and a certificate, each of the last two with its aggregate.
const MESSAGES_PER_STEP: u64 = 6;
/// A tick, with its frame's header and transport.
const TICK_BYTES: u64 = 64;

/// What an attack can make one node send.
pub struct Upload {
    budget: Budget,
    slots_in_flight: u64,
    slot_duration: Millis,
    round_ms: u64,
    neighbours: u16,
    frames_per_step: u64,
}

impl Upload {
    /// For a node with so many neighbours.
    pub fn new(params: &Params, schedule: &Schedule, neighbours: usize) -> Self {
        let (neighbours, round_ms) = (neighbours.max(1).try_into().unwrap_or(u16::MAX), schedule.round_ms());
        let budget = Budget::new(params, Sizes::Wire, neighbours, round_ms);
        Self {
            budget,
            slots_in_flight: budget.slots_in_flight(schedule.slot_ms()),
            slot_duration: ranges::slot_duration(params, Millis(round_ms)),
            round_ms,
            neighbours,
            frames_per_step: MESSAGES_PER_STEP + Sizes::Wire.link_step_bits(params) / 8 / FRAME_BYTES as u64,
        }
    }

    /// Returns `bandwidth` if it is enough.
    pub fn check(&self, bandwidth: Bandwidth) -> Result<Bandwidth, String> {
        if bandwidth >= self.least() {
            return Ok(bandwidth);
        }
        let faster =
            Some(Bandwidth(round_up(self.least().0))).filter(|least| ranges::BANDWIDTH.contains(least));
        let slower = (1..=MAX_SLOTS_IN_FLIGHT)
            .rfind(|&slots| self.needed_for(slots) <= bandwidth)
            .map(|slots| Millis(self.slot_duration.0.div_ceil(slots)))
            .filter(|interval| ranges::SLOT_INTERVAL.contains(interval));
        let advice = match (faster, slower) {
            (Some(faster), Some(slower)) => {
                format!("at least {faster}, or a slot_interval of at least {slower}")
            }
            (Some(faster), None) => format!("at least {faster}"),
            (None, Some(slower)) => format!("a slot_interval of at least {slower}"),
            (None, None) => "a smaller block_size, or more fragments".into(),
        };
        let slots =
            format!("{} slot{}", self.slots_in_flight, if self.slots_in_flight == 1 { "" } else { "s" });
        Err(format!("{bandwidth} is too little for {slots} in flight under attack; give {advice}"))
    }

    /// For links that are no bottleneck: twice the need, in whole gigabits. `None` if no bandwidth will do.
    pub fn ample(&self) -> Option<Bandwidth> {
        let twice = self.least().0.checked_mul(2)?.checked_next_multiple_of(1_000_000_000)?;
        self.check(Bandwidth(twice).min(*ranges::BANDWIDTH.end())).ok()
    }

    /// The least bandwidth that [`Upload::check`] accepts.
    pub fn least(&self) -> Bandwidth {
        self.needed_for(self.slots_in_flight)
    }

    /// The planner's budget, and a margin for what the pacer counts beside it.
    fn needed_for(&self, slots_in_flight: u64) -> Bandwidth {
        let frames = u128::from(slots_in_flight) * u128::from(self.frames_per_step);
        let link_bytes = frames * u128::from(TRANSPORT_BYTES) + u128::from(TICK_BYTES);
        let round_bits = 8 * link_bytes * u128::from(self.neighbours);
        let margin = (round_bits * 100 * 1000).div_ceil((USABLE_UPLOAD_PERCENT * self.round_ms).into());
        let planned = self.budget.least_bandwidth_bps(slots_in_flight);
        Bandwidth(planned.saturating_add(margin.try_into().unwrap_or(u64::MAX)))
    }
}
