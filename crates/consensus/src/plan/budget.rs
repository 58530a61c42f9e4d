//! How many slots an upload carries at once, whatever the adversary does.

use super::{MAX_SLOTS_IN_FLIGHT, USABLE_UPLOAD_PERCENT};
use crate::Params;
use crate::wire::Sizes;

/// The worst-case upload of one node. It plans new networks, and checks genesis files.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// `Y`: the most that one slot sends on all links in one round.
    slot_round_bits: u128,
    round_ms: u64,
    slot_duration_ms: u64,
}

impl Budget {
    /// A node with no neighbour counts as having one.
    pub fn new(params: &Params, sizes: Sizes, degree: u16, round_ms: u64) -> Budget {
        let round_ms = round_ms.max(1);
        Budget {
            slot_round_bits: u128::from(sizes.link_step_bits(params)) * u128::from(degree.max(1)),
            round_ms,
            slot_duration_ms: round_ms.saturating_mul(params.steps().into()),
        }
    }

    /// The most slots that take a step in one round.
    pub fn slots_in_flight(&self, slot_interval_ms: u64) -> u64 {
        self.slot_duration_ms.div_ceil(slot_interval_ms.max(1))
    }

    /// The most that the rules send in one round.
    pub fn round_bytes(&self, slots_in_flight: u64) -> u64 {
        saturate(self.slot_round_bits.saturating_mul(slots_in_flight.into()).div_ceil(8))
    }

    /// The upload, in bits a second, whose usable share carries that many slots at once.
    pub fn least_bandwidth_bps(&self, slots_in_flight: u64) -> u64 {
        let round_bits = self.slot_round_bits.saturating_mul(slots_in_flight.into());
        let usable = u128::from(USABLE_UPLOAD_PERCENT) * u128::from(self.round_ms);
        saturate(round_bits.saturating_mul(100 * 1000).div_ceil(usable))
    }

    /// `R·δ/γ`, or `None` if the upload can't carry even one slot.
    pub fn least_slot_interval_ms(&self, bandwidth_bps: u64) -> Option<u64> {
        let usable_bits = (u128::from(bandwidth_bps) * u128::from(USABLE_UPLOAD_PERCENT))
            .saturating_mul(self.round_ms.into())
            / (100 * 1000);
        let most_in_flight = saturate(usable_bits / self.slot_round_bits).min(MAX_SLOTS_IN_FLIGHT);
        (most_in_flight > 0).then(|| self.slot_duration_ms.div_ceil(most_in_flight))
    }
}

fn saturate(value: u128) -> u64 {
    value.try_into().unwrap_or(u64::MAX)
}
