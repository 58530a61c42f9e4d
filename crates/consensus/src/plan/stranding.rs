//! How likely an honest node of an `open` network is to have no honest neighbour, under the node's own
//! [overlay](crate::overlay), with attackers that use every ticket and take every free place.

use std::sync::Arc;

use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use super::Plan;
use crate::ValidatorId;
use crate::chain::{MILLION, ValidatorSet};
use crate::crypto::{Verifier, bls};
use crate::overlay::{Capacity, Demand, places_wanted};

/// A larger network is worked out at this size. The chance for one node barely depends on it.
const MOST_NODES: u32 = 10_000;
const USUAL_STAKE: f64 = 1e12;
/// Of the usual stake.
const DUST: f64 = 1e-4;

/// How the stake is spread.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spread {
    /// All have the same.
    #[default]
    Equal,
    /// Among the honest, and among the rest, the `i`-th largest has `1/i` of the largest's. Of 300, that one holds 16%.
    Zipf,
    /// The honest have the same, and each of the rest has a ten-thousandth of that.
    Dust,
}

impl Spread {
    /// Each, as a flag names it.
    pub const NAMES: [(&str, Spread); 3] =
        [("equal", Spread::Equal), ("zipf", Spread::Zipf), ("dust", Spread::Dust)];

    /// The validators from 0 on, in groups of these sizes, the honest first. But for dust, each group's share of the
    /// stake is its share of the validators.
    pub fn validators(self, groups: &[u32], faulty: f64, keys: Arc<dyn Verifier>) -> ValidatorSet {
        let stakes = groups.iter().enumerate().flat_map(|(group, &size)| {
            let harmonic: f64 = (1..=size).map(|rank| 1.0 / f64::from(rank)).sum();
            (1..=size).map(move |rank| match self {
                Spread::Zipf => f64::from(size) / harmonic / f64::from(rank),
                Spread::Dust if group > 0 => DUST,
                _ => 1.0,
            })
        });
        let stakes = (0..).map(ValidatorId).zip(stakes.map(|share| (share * USUAL_STAKE) as u128));
        ValidatorSet::of_stakes(stakes, (faulty * f64::from(MILLION)) as u32, keys)
    }
}

/// Estimated chances of having no honest neighbour that is not cheap. They are not bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stranding {
    /// For an honest node picked at random.
    pub node: f64,
    /// For at least one of them.
    pub any: f64,
}

/// An honest validator as a host.
struct Host {
    weight: f64,
    is_cheap: bool,
    cutoff: f64,
    /// The share of its lottery's winners that it has room for.
    admitted: f64,
}

impl Plan {
    /// With as many attackers as it tolerates. If `by_stake`, each validator has the places that its node asks for.
    pub fn stranding(&self, spread: Spread, by_stake: bool) -> Stranding {
        let (setting, all_honest) = (self.setting, self.setting.nodes - self.setting.faulty_nodes());
        if setting.is_mesh() || all_honest == 1 {
            return Stranding::default();
        }
        let nodes = setting.nodes.min(MOST_NODES);
        let honest = (u64::from(all_honest) * u64::from(nodes)).div_ceil(setting.nodes.into()) as u32;
        let validators =
            spread.validators(&[honest, nodes - honest], setting.faulty, Arc::new(bls::Keys(Vec::new())));
        let node = stranded_share(&validators, honest, setting.degree, by_stake);
        Stranding { node, any: -(-node * f64::from(all_honest)).exp_m1() }
    }
}

/// A node is stranded if none of its tickets names an honest host that takes it, and it takes no honest guest.
fn stranded_share(validators: &ValidatorSet, honest: u32, degree: u16, by_stake: bool) -> f64 {
    let (demand, total) = (Demand::new(validators, degree), validators.total_weight() as f64);
    let host = |(id, weight): (ValidatorId, u128)| {
        let places = places_wanted(validators, id, degree, degree).filter(|_| by_stake).unwrap_or(degree);
        let (weight, room) = (weight as f64, Capacity::new(degree, places).guests);
        let chance = demand.chance(weight);
        // A guest that is also one of its hosts needs no guest's place.
        let mutual = demand.chance(total / validators.len() as f64);
        let guests = (chance * (validators.len() - 1) as f64).min(room as f64) * (1.0 - mutual);
        let admitted = 1.0 - overflow(guests, guests * (1.0 - chance), room as f64) / guests;
        Host { weight, is_cheap: validators.is_cheap(id), cutoff: demand.cutoff(weight, room), admitted }
    };
    let hosts = Vec::from_iter(validators.weights().take(honest as usize).map(host));
    let tickets = Capacity::new(degree, degree).hosts as i32;
    let stranded = |(place, own): (usize, &Host)| {
        let (mut welcome, mut no_guest) = (0.0, 1.0);
        for (_, other) in hosts.iter().enumerate().filter(|(at, other)| *at != place && !other.is_cheap) {
            let takes = |host: &Host, guest: &Host| host.admitted * (host.cutoff * guest.weight).min(1.0);
            welcome += other.weight / (total - own.weight) * takes(other, own);
            no_guest *= 1.0 - demand.chance(own.weight) * takes(own, other);
        }
        (1.0 - welcome).max(0.0).powi(tickets) * no_guest
    };
    hosts.iter().enumerate().map(stranded).sum::<f64>() / f64::from(honest)
}

/// By how much a count of this mean and variance exceeds `room` on average.
fn overflow(mean: f64, variance: f64, room: f64) -> f64 {
    let (deviation, normal) = (variance.sqrt().max(1e-9), Normal::standard());
    let distance = (room - mean) / deviation;
    deviation * (normal.pdf(distance) - distance * normal.sf(distance))
}
