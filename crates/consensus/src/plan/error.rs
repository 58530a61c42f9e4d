//! Why a setting has no plan, and what would give it one.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::setting::mesh_degree;
use super::{
    Budget, MAX_DEGREE, MAX_ERROR_BITS, MAX_FIXED_VALIDATORS, MAX_OPEN_FAULTY, Plan, Remedy, Setting,
    Validators, least,
};
use crate::Params;
use crate::chain::Schedule;

/// A setting that can't be run.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{problem}; try {remedy:?}")]
pub struct PlanError {
    /// What is wrong, as a clause for the user.
    pub problem: String,
    /// The field at fault, and a value that gives a plan unless another field is at fault too.
    pub remedy: Remedy,
    /// Other changes, each of which gives a plan by itself.
    pub alternatives: Vec<Remedy>,
}

impl PlanError {
    pub(super) fn new(problem: impl Display, remedy: Remedy) -> PlanError {
        PlanError { problem: problem.to_string(), remedy, alternatives: Vec::new() }
    }

    /// Not even one slot fits the upload.
    pub(super) fn overrun(setting: &Setting, params: &Params, budget: &Budget) -> PlanError {
        let fits = |params: &Params, round_ms| {
            Budget::new(params, setting.sizes, setting.degree, round_ms).least_bandwidth_bps(1)
                <= setting.bandwidth_bps
        };
        let block_fits = |bytes| {
            Params::new(setting.protocol, setting.diameter, params.seats().into(), setting.fragments, bytes)
                .is_ok_and(|params| fits(&params, setting.round_ms))
        };
        let block = least(1..=setting.block_bytes, |bytes| !block_fits(bytes))
            .map(|bytes| Remedy::BlockSize(round_down(bytes - 1)));
        let round = least(setting.round_ms..=Schedule::MAX_ROUND_MS, |ms| fits(params, ms))
            .map(|ms| Remedy::Round(round_up(ms)));
        PlanError {
            problem: format!(
                "the upload is too slow for even one slot, which may send {} bytes in a round",
                budget.round_bytes(1)
            ),
            remedy: Remedy::Bandwidth(round_up(budget.least_bandwidth_bps(1))),
            alternatives: block.into_iter().chain(round).collect(),
        }
    }

    /// Drops the alternatives that fail on `setting`. One for the same field replaces a remedy that fails.
    pub(super) fn tried_on(mut self, setting: &Setting) -> PlanError {
        let works = |remedy: &Remedy| Plan::compute(&setting.with(*remedy)).is_ok();
        self.alternatives.retain(works);
        let is_same_field =
            |other: &Remedy| std::mem::discriminant(other) == std::mem::discriminant(&self.remedy);
        let (fallbacks, others): (Vec<Remedy>, _) = self.alternatives.into_iter().partition(is_same_field);
        let remedy = fallbacks.first().copied().filter(|_| !works(&self.remedy)).unwrap_or(self.remedy);
        PlanError { problem: self.problem, remedy, alternatives: others }
    }
}

/// Checks each field against its own range.
pub(super) fn check_ranges(setting: &Setting) -> Result<(), PlanError> {
    let is_fixed = setting.validators == Validators::Fixed;
    let usual = if is_fixed { Setting::consortium(4) } else { Setting::default() };
    let most_nodes = if is_fixed { MAX_FIXED_VALIDATORS } else { u32::MAX };
    check(setting.nodes, 1..=most_nodes, "", usual.nodes, Remedy::Nodes)?;

    let is_tolerable = if is_fixed { setting.faulty < 1.0 } else { setting.faulty <= MAX_OPEN_FAULTY };
    if !(setting.faulty >= 0.0 && is_tolerable) {
        let most = if is_fixed { "below 1".into() } else { MAX_OPEN_FAULTY.to_string() };
        let problem = format!("{} is not a share from 0 to {most}", setting.faulty);
        return Err(PlanError::new(problem, Remedy::Faulty(usual.faulty)));
    }

    let others = mesh_degree(setting.nodes);
    if is_fixed && setting.degree < others {
        let problem =
            format!("{} is too few neighbours, as fixed validators form a full mesh", setting.degree);
        return Err(PlanError::new(problem, Remedy::Degree(others)));
    }
    let usual_degree = if is_fixed { others } else { usual.degree };
    check(setting.degree, others.min(2)..=MAX_DEGREE, "", usual_degree, Remedy::Degree)?;
    check(setting.diameter, 1..=Params::MAX_DIAMETER, "", usual.diameter, Remedy::Diameter)?;
    let rounds_ms = Schedule::MIN_ROUND_MS..=Schedule::MAX_ROUND_MS;
    check(setting.round_ms, rounds_ms, " ms", usual.round_ms, Remedy::Round)?;
    check(setting.fragments, 2..=Params::MAX_FRAGMENTS, "", usual.fragments, Remedy::Fragments)?;
    check(setting.block_bytes, 1..=Params::MAX_BLOCK_BYTES, " bytes", usual.block_bytes, Remedy::BlockSize)?;
    check(setting.error_bits, 1..=MAX_ERROR_BITS, "", usual.error_bits, Remedy::ErrorBits)
}

/// Offers the nearest value in `range`, with the `usual` one to fall back on.
pub(super) fn check<T: Copy + Ord + Display>(
    value: T,
    range: RangeInclusive<T>,
    unit: &str,
    usual: T,
    remedy: fn(T) -> Remedy,
) -> Result<(), PlanError> {
    let (min, max) = range.into_inner();
    if (min..=max).contains(&value) {
        return Ok(());
    }
    Err(PlanError {
        problem: format!("{value}{unit} is outside the range of {min} to {max}{unit}"),
        remedy: remedy(value.clamp(min, max)),
        alternatives: vec![remedy(usual)],
    })
}

/// The place of the last digit that a suggestion keeps: the second.
fn last_kept_place(value: u64) -> u64 {
    10_u64.pow(value.max(1).ilog10().saturating_sub(1))
}

fn round_down(value: u64) -> u64 {
    value - value % last_kept_place(value)
}

/// The least number of two significant digits that is at least `value`.
pub fn round_up(value: u64) -> u64 {
    value.checked_next_multiple_of(last_kept_place(value)).unwrap_or(value)
}
