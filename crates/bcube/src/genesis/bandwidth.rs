//! Whether a chain's slots fit its bandwidth, by the planner's budget.

use bcube_consensus::Params;
use bcube_consensus::chain::Schedule;
use bcube_consensus::plan::{Budget, round_up};
use bcube_consensus::wire::Sizes;

use super::ranges;
use crate::input::quantity::{Bandwidth, Millis};
use crate::output::counted;

/// What an attack can make one validator of a full mesh send.
pub struct Upload {
    budget: Budget,
    slots_in_flight: u64,
}

impl Upload {
    pub fn new(params: &Params, schedule: &Schedule, validators: usize) -> Self {
        let neighbours = validators.saturating_sub(1).try_into().unwrap_or(u16::MAX);
        let budget = Budget::new(params, Sizes::Wire, neighbours, schedule.round_ms());
        Self { budget, slots_in_flight: budget.slots_in_flight(schedule.slot_ms()) }
    }

    /// Returns `bandwidth` if it is enough.
    pub fn check(&self, bandwidth: Bandwidth) -> Result<Bandwidth, String> {
        if bandwidth >= self.least() {
            return Ok(bandwidth);
        }
        let faster =
            Some(Bandwidth(round_up(self.least().0))).filter(|least| ranges::BANDWIDTH.contains(least));
        let slower = (self.budget.least_slot_interval_ms(bandwidth.0).map(Millis))
            .filter(|interval| ranges::SLOT_INTERVAL.contains(interval));
        let advice = match (faster, slower) {
            (Some(faster), Some(slower)) => {
                format!("at least {faster}, or a slot_interval of at least {slower}")
            }
            (Some(faster), None) => format!("at least {faster}"),
            (None, Some(slower)) => format!("a slot_interval of at least {slower}"),
            (None, None) => "a smaller block_size, or more fragments".into(),
        };
        let slots = counted(self.slots_in_flight as usize, "slot");
        Err(format!("{bandwidth} is too little for {slots} in flight under attack; give {advice}"))
    }

    /// For links that are no bottleneck: twice the need, in whole gigabits. `None` if no bandwidth will do.
    pub fn ample(&self) -> Option<Bandwidth> {
        let twice = self.least().0.checked_mul(2)?.checked_next_multiple_of(1_000_000_000)?;
        self.check(Bandwidth(twice).min(*ranges::BANDWIDTH.end())).ok()
    }

    pub fn least(&self) -> Bandwidth {
        Bandwidth(self.budget.least_bandwidth_bps(self.slots_in_flight))
    }
}
