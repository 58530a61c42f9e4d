//! Which guests a host takes, where more tickets name it than it has places.

use super::ticket::fraction;
use super::{Capacity, Claim, MOST_PLACES};
use crate::chain::ValidatorSet;
use crate::plan::dials_and_accepts;
use crate::{Hash, ValidatorId};

/// A host is too full once it would refuse more than this share of the guests that are not cheap.
const TOLERATED_REFUSALS: f64 = 0.2;

/// What all hosts can work out about their guests from the stakes alone.
pub struct Demand {
    /// The heaviest first.
    weights: Vec<f64>,
    total: f64,
    tickets: u16,
}

/// One host's. Its seed is private, so a guest can't tell which of its validators would win.
#[derive(Clone, Copy)]
pub struct Lottery {
    seed: Hash,
    cutoff: f64,
}

impl Demand {
    /// On a chain of this degree.
    pub fn new(validators: &ValidatorSet, degree: u16) -> Demand {
        let mut weights = Vec::from_iter(validators.weights().map(|(_, weight)| weight as f64));
        weights.sort_unstable_by(|left, right| right.total_cmp(left));
        Demand { weights, total: validators.total_weight() as f64, tickets: dials_and_accepts(degree).0 }
    }

    /// The chance that some ticket of a given guest names a host of this weight.
    pub(crate) fn chance(&self, host: f64) -> f64 {
        chance_of_ticket(host / self.total, self.tickets)
    }

    /// A guest wins with a chance of its weight times this, so that the host expects as many winners as it has places.
    /// Without it, whoever dials first would fill them, and displacing is slow.
    pub(crate) fn cutoff(&self, host: f64, places: usize) -> f64 {
        let (mut winners, mut rest) = (places as f64 / self.chance(host), self.total - host);
        if winners >= self.weights.len() as f64 - 1.0 {
            return f64::INFINITY;
        }
        let own_place = self.weights.partition_point(|&weight| weight > host);
        for (_, &weight) in self.weights.iter().enumerate().filter(|(place, _)| *place != own_place) {
            if winners * weight <= rest {
                break;
            }
            (winners, rest) = (winners - 1.0, rest - weight);
        }
        if rest > 0.0 { winners / rest } else { f64::INFINITY }
    }

    /// For a host of this weight.
    pub fn lottery(&self, host: u128, capacity: &Capacity, seed: Hash) -> Lottery {
        Lottery { seed, cutoff: self.cutoff(host as f64, capacity.guests) }
    }
}

impl Lottery {
    /// The claim of a guest whose ticket names this host. `None` if it loses.
    pub fn claim(&self, guest: ValidatorId, weight: u128) -> Option<Claim> {
        let hash = Hash::of(&[b"bcube/guest", &self.seed.0, &guest.0.to_le_bytes()]);
        let rank = fraction(*hash.0.first_chunk()?) / weight as f64;
        // The bits of positive floats are in their order.
        (rank < self.cutoff).then_some(Claim::Guest { rank: rank.to_bits() })
    }
}

/// The places that `host` should have, if it is too full with `places` and can have more.
///
/// Cheap validators get room too, but at most as much as the others, so that they can't raise this at will.
pub fn places_wanted(validators: &ValidatorSet, host: ValidatorId, degree: u16, places: u16) -> Option<u16> {
    let share = validators.weight(host) as f64 / validators.total_weight().max(1) as f64;
    let (chance, others) =
        (chance_of_ticket(share, dials_and_accepts(degree).0), validators.len().checked_sub(1)?);
    let staked = others.saturating_sub(validators.cheap_count());
    let room = |places| Capacity::new(degree, places).guests as f64;
    if others <= degree.into() || room(places) >= (1.0 - TOLERATED_REFUSALS) * chance * staked as f64 {
        return None;
    }
    let guests = chance * others.min(2 * staked) as f64;
    let enough =
        (places..MOST_PLACES).find(|&places| room(places) >= guests + 2.0 * (guests * (1.0 - chance)).sqrt());
    Some(enough.unwrap_or(MOST_PLACES))
}

fn chance_of_ticket(share: f64, tickets: u16) -> f64 {
    1.0 - (1.0 - share).powi(tickets.into())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::crypto::bls;

    fn set(groups: &[(usize, u128)]) -> ValidatorSet {
        let stakes = groups.iter().flat_map(|&(count, stake)| std::iter::repeat_n(stake, count));
        ValidatorSet::of_stakes((0..).map(ValidatorId).zip(stakes), 500_000, Arc::new(bls::Keys(Vec::new())))
    }

    #[test]
    fn any_number_of_cheap_validators_wins_only_the_places_that_are_left() {
        let validators = set(&[(100, 1_000_000), (20_000, 1)]);
        let demand = Demand::new(&validators, 42);
        let lottery = demand.lottery(1_000_000, &Capacity::new(42, 42), Hash([1; 32]));
        let winners = |ids: std::ops::Range<u32>| {
            ids.map(ValidatorId).filter(|&id| lottery.claim(id, validators.weight(id)).is_some()).count()
        };
        assert_eq!(winners(1..100), 99);
        assert!((winners(100..20_100) as f64 * demand.chance(1e6)) < 5.0);
        assert_eq!(places_wanted(&validators, ValidatorId(0), 42, 42), None);
    }

    #[test]
    fn only_a_validator_well_above_the_average_wants_more_places() {
        let validators = set(&[(1, 100), (1, 12), (998, 10)]);
        let wanted = |(id, places)| places_wanted(&validators, ValidatorId(id), 42, places);
        assert_eq!([(0, 42), (0, 230), (1, 42), (2, 42)].map(wanted), [Some(230), None, None, None]);
    }
}
