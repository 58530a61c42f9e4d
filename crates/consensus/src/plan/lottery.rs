//! The chance that drawing by stake goes wrong: the paper's bound, with a term for drawn voters.

use statrs::function::factorial::{ln_binomial, ln_factorial};

use super::search::least;
use crate::Params;

/// The beacons that all nodes together expect to find in an epoch: 2 honest, and 805 not.
const EXPECTED_BEACONS: f64 = 807.0;
/// The paper's λ: the bound supposes that the adversary picks among at most this many beacons.
const USUAL_MOST_BEACONS: u64 = 1000;
/// Far above what the smallest error and the largest faulty share need.
const SEARCH_LIMIT: u64 = 100_000;
/// Among more validators than this, this many voters are drawn for each slot.
pub const DRAWN_VOTERS: u32 = crate::MAX_VOTERS as u32;

/// The terms of the bound that don't depend on the committee's size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Lottery {
    faulty: f64,
    target: f64,
    /// `g`: how far the choice among beacons raises the chance of any bad draw.
    grinding: f64,
    /// The sum of all terms but the committee's.
    floor: f64,
    pub tau: u64,
    /// `q`. `None` if no voters are drawn, or not even all of them would be enough.
    pub drawn_threshold: Option<u64>,
}

impl Lottery {
    pub(super) fn new(faulty: f64, error_bits: u16, draws_voters: bool) -> Lottery {
        let target = (-f64::from(error_bits)).exp2();
        // The theorem holds for any λ. With the usual one, this term alone is 2^-35.2.
        let most_beacons =
            least(USUAL_MOST_BEACONS..=SEARCH_LIMIT, |beacons| more_beacons_than(beacons) <= target / 2.0)
                .unwrap_or(SEARCH_LIMIT);
        let grinding_at = |tau| most_beacons as f64 / (0.9 * (0.86 - all_faulty(faulty, tau)).max(0.0));
        let tau = least(1..=SEARCH_LIMIT, |tau| grinding_at(tau) * all_faulty(faulty, tau) <= target / 64.0)
            .unwrap_or(SEARCH_LIMIT);
        let grinding = grinding_at(tau);
        let forged = |threshold| grinding * drawn_at_least(threshold, faulty);
        let drawn_threshold = draws_voters
            .then(|| least(1..=DRAWN_VOTERS.into(), |threshold| forged(threshold) <= target / 8.0))
            .flatten();
        let floor = grinding * all_faulty(faulty, tau)
            + more_beacons_than(most_beacons)
            + drawn_threshold.map_or(0.0, forged);
        Lottery { faulty, target, grinding, floor, tau, drawn_threshold }
    }

    /// At most this share of slots go wrong.
    pub(super) fn error(&self, seats: u64) -> f64 {
        (self.grinding * all_faulty(self.faulty, seats) + self.floor).min(1.0)
    }

    pub(super) fn least_committee(&self) -> Option<u64> {
        least(1..=Params::MAX_SEATS, |seats| self.error(seats) <= self.target)
    }
}

/// The least share of the stake, in whole percent, that must vote for 99% of blocks to execute early.
/// A block does so only if its own slot, and each one in flight before it, has a certificate.
pub(super) fn voting_percent(drawn_threshold: u64, slots_in_flight: u64) -> u64 {
    let executes_early =
        |percent| drawn_at_least(drawn_threshold, percent as f64 / 100.0).powf(slots_in_flight as f64);
    least(1..=99, |percent| executes_early(percent) >= 0.99).unwrap_or(100)
}

fn all_faulty(faulty: f64, draws: u64) -> f64 {
    faulty.powf(draws as f64)
}

/// The chance that at least `count` of the drawn voters, from 1 up, fall within `share` of the stake.
fn drawn_at_least(count: u64, share: f64) -> f64 {
    let voters = u64::from(DRAWN_VOTERS);
    let exactly = |hits: u64| {
        (ln_binomial(voters, hits) + hits as f64 * share.ln() + (voters - hits) as f64 * (-share).ln_1p())
            .exp()
    };
    (count..=voters).map(exactly).sum()
}

/// `Pois(807, λ)`. Each term is at most 0.807 of the one before, so 200 of them are enough.
fn more_beacons_than(beacons: u64) -> f64 {
    (beacons + 1..=beacons + 200).map(|count| poisson(EXPECTED_BEACONS, count)).sum()
}

/// The chance of exactly `count` events, where `mean` are expected.
pub(super) fn poisson(mean: f64, count: u64) -> f64 {
    (count as f64 * mean.ln() - mean - ln_factorial(count)).exp()
}
