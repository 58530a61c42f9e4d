//! What parameters buy: safety, latency and throughput, by calculation.

mod beacon;
mod budget;
mod error;
mod latency;
mod lottery;
mod overlay;
mod search;
mod setting;
mod speed;
mod stranding;

pub use beacon::{BeaconSearch, CORE_HASHES_PER_S, MACHINE_HASHES_PER_S};
pub use budget::Budget;
pub use error::{PlanError, round_up};
pub use latency::Outage;
pub use lottery::DRAWN_VOTERS;
use lottery::Lottery;
pub use overlay::{Separation, dials_and_accepts};
use search::least;
pub use setting::{Remedy, Setting, Validators};
pub use speed::{Speed, Speeds};
pub use stranding::{Spread, Stranding};

use crate::{Params, Protocol};

/// The share of a node's upload that the protocol may use. The rest covers TCP, Noise and yamux.
pub const USABLE_UPLOAD_PERCENT: u64 = 90;
/// Each slot in flight may hold a block in memory.
pub const MAX_SLOTS_IN_FLIGHT: u64 = 1000;
/// All `fixed` validators vote, so there can't be more than a slot has voters.
pub const MAX_FIXED_VALIDATORS: u32 = crate::MAX_VOTERS as u32;
/// The paper proves its bound up to this share.
const MAX_OPEN_FAULTY: f64 = 0.99;
const MAX_ERROR_BITS: u16 = 256;
const MAX_DEGREE: u16 = 1000;

/// The parameters for a [`Setting`], and what they buy.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// What the planner was asked.
    pub setting: Setting,
    /// With the setting's committee, or else the least that is safe.
    pub params: Params,
    /// τ: how many slots make an epoch's challenge. `None` with fixed validators.
    pub tau: Option<u32>,
    /// How many of [`Plan::voters`] make a certificate. `None` where no slot is confirmed early.
    pub vote_threshold: Option<u32>,
    /// The bound on the chance of a bad slot, as a power of 2. `None` where there is no such chance.
    pub error_log2: Option<f64>,
    /// The least committee that meets the error target. `None` if that is above [`Params::MAX_SEATS`].
    pub least_safe_committee: Option<u64>,
    /// The shortest that the upload allows.
    pub slot_interval_ms: u64,
    /// The most slots that take a step in one round, at that interval.
    pub slots_in_flight: u64,
    /// The most that the rules make a node send in one round.
    pub budget_round_bytes: u64,
    /// With a full block in every slot.
    pub throughput_bps: f64,
}

/// What committees and votes must be, to be safe.
struct Safety {
    seats: u64,
    least_seats: Option<u64>,
    tau: Option<u32>,
    vote_threshold: Option<u32>,
    error_log2: Option<f64>,
}

impl Plan {
    /// A committee that is too small to be safe still gets a plan: see [`Plan::meets_target`].
    pub fn new(setting: &Setting) -> Result<Plan, PlanError> {
        Plan::compute(setting).map_err(|error| error.tried_on(setting))
    }

    fn compute(setting: &Setting) -> Result<Plan, PlanError> {
        error::check_ranges(setting)?;
        let safety = match setting.validators {
            Validators::Open => Safety::of_open(setting)?,
            Validators::Fixed => Safety::of_fixed(setting)?,
        };
        let params = Params::new(
            setting.protocol,
            setting.diameter,
            safety.seats,
            setting.fragments,
            setting.block_bytes,
        )
        .map_err(|error| PlanError::new(&error, Remedy::Committee(error.max)))?;
        let budget = Budget::new(&params, setting.sizes, setting.degree, setting.round_ms);
        let slot_interval_ms = budget
            .least_slot_interval_ms(setting.bandwidth_bps)
            .ok_or_else(|| PlanError::overrun(setting, &params, &budget))?;
        let slots_in_flight = budget.slots_in_flight(slot_interval_ms);
        Ok(Plan {
            setting: *setting,
            params,
            tau: safety.tau,
            vote_threshold: safety.vote_threshold.filter(|_| setting.protocol == Protocol::Express),
            error_log2: safety.error_log2,
            least_safe_committee: safety.least_seats,
            slot_interval_ms,
            slots_in_flight,
            budget_round_bytes: budget.round_bytes(slots_in_flight),
            throughput_bps: 8000.0 * setting.block_bytes as f64 / slot_interval_ms as f64,
        })
    }

    /// Whether the chance of a bad slot is within the setting's `error_bits`.
    pub fn meets_target(&self) -> bool {
        self.least_safe_committee.is_some_and(|least| u64::from(self.params.seats()) >= least)
    }

    /// How many vote in a slot under `express`.
    pub fn voters(&self) -> u32 {
        self.setting.nodes.min(DRAWN_VOTERS)
    }

    /// The share of the stake, in percent and rounded up, that must vote for 99% of blocks to execute early.
    pub fn voting_percent(&self) -> Option<u64> {
        let threshold = u64::from(self.vote_threshold?);
        Some(match self.setting.nodes {
            nodes @ ..=DRAWN_VOTERS => (100 * threshold).div_ceil(nodes.into()),
            _ => lottery::voting_percent(threshold, self.slots_in_flight),
        })
    }

    /// The memory for one full block, with its proofs, in each slot in flight.
    pub fn calm_memory_bytes(&self) -> u64 {
        self.memory_for(self.setting.fragments - 1)
    }

    /// The same, when every neighbour also fills the room that it has for fragments of other blocks.
    pub fn worst_memory_bytes(&self) -> u64 {
        let room = crate::broadcast::room_for_leaves(&self.params) as u64;
        self.memory_for(self.setting.fragments - 1 + u64::from(self.setting.degree) * room)
    }

    fn memory_for(&self, fragments_per_slot: u64) -> u64 {
        let fragment_bytes = self.setting.sizes.fragment_bits(&self.params).div_ceil(8);
        fragment_bytes.saturating_mul(fragments_per_slot).saturating_mul(self.slots_in_flight)
    }
}

impl Safety {
    fn of_fixed(setting: &Setting) -> Result<Safety, PlanError> {
        let one_honest = setting.faulty_nodes() + 1;
        let least = u64::from(one_honest);
        let seats = setting.committee.unwrap_or(least);
        check_committee(seats, setting.nodes.into(), least)?;
        Ok(Safety {
            seats,
            least_seats: Some(least),
            tau: None,
            vote_threshold: Some(one_honest),
            // Committees rotate, so one that the faulty can fill is sure to come up.
            error_log2: (seats < least).then_some(0.0),
        })
    }

    fn of_open(setting: &Setting) -> Result<Safety, PlanError> {
        let draws_voters = setting.protocol == Protocol::Express && setting.nodes > DRAWN_VOTERS;
        let lottery_at = |error_bits| Lottery::new(setting.faulty, error_bits, draws_voters);
        let lottery = lottery_at(setting.error_bits);
        let least_seats = lottery.least_committee();
        let Some(seats) = setting.committee.or(least_seats) else {
            let too_many = |bits| lottery_at(bits as u16).least_committee().is_none();
            let most_bits = least(2..=setting.error_bits.into(), too_many).map_or(1, |bits| bits - 1);
            let problem = format!("this needs a committee of over {} seats", Params::MAX_SEATS);
            return Err(PlanError::new(problem, Remedy::ErrorBits(most_bits as u16)));
        };
        check_committee(seats, Params::MAX_SEATS, least_seats.unwrap_or(Params::MAX_SEATS))?;
        Ok(Safety {
            seats,
            least_seats,
            tau: Some(lottery.tau as u32),
            vote_threshold: match draws_voters {
                true => lottery.drawn_threshold.map(|threshold| threshold as u32),
                false => Some(setting.faulty_nodes() + 1),
            },
            error_log2: Some(lottery.error(seats).log2()),
        })
    }
}

/// Offers the safe committee, not the nearest.
fn check_committee(seats: u64, most: u64, safe: u64) -> Result<(), PlanError> {
    error::check(seats, 1..=most, "", safe, Remedy::Committee)
        .map_err(|error| PlanError::new(error.problem, Remedy::Committee(safe)))
}

#[cfg(test)]
mod tests;
