//! The random overlay of an open network, and how likely its honest nodes are to lose each other.
//!
//! The estimate takes the honest part of the overlay for a random graph with the same degrees, which
//! looks like a tree from each node. Two nodes are too far apart if their trees don't meet in time.
//! Most such pairs have one end with a very thin tree, so it counts those ends and not the pairs.

use statrs::function::factorial::ln_binomial;

use super::lottery::poisson;
use super::{Plan, least};

/// A tree's width is followed exactly up to this, and by its average beyond.
const WIDEST: usize = 400;
const DEEPEST: u32 = 12;
/// Chances below this are dropped, to save work.
const NEGLIGIBLE: f64 = 1e-40;

/// How many of its `degree` links a node of an open overlay dials, and how many it accepts: the
/// paper's 20 and 22, in proportion.
pub fn dials_and_accepts(degree: u16) -> (u16, u16) {
    let dials = (u32::from(degree) * 20 / 42).max(1) as u16;
    (dials, degree.saturating_sub(dials))
}

/// Estimated chances for one overlay, with the faulty nodes placed at random. They are not bounds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Separation {
    /// Some honest nodes have no path of honest nodes to the others.
    pub disconnected: f64,
    /// That, or some path takes more than `d` hops.
    pub beyond_diameter: f64,
}

impl Plan {
    /// The chance that the overlay breaks the assumption on which safety rests.
    pub fn separation(&self) -> Separation {
        let honest = self.setting.nodes - self.setting.faulty_nodes();
        if self.setting.is_mesh() || honest == 1 {
            return Separation::default();
        }
        let graph = HonestGraph::new(self.setting.nodes, honest, self.setting.degree);
        let disconnected = graph.disconnected();
        let beyond_diameter = graph.farther_than(self.params.diameter()).max(disconnected);
        Separation { disconnected, beyond_diameter }
    }
}

struct HonestGraph {
    nodes: f64,
    /// How many links a node has.
    links: Chances,
    /// How many other links the node at the end of a link has.
    onward_links: Chances,
}

impl HonestGraph {
    fn new(nodes: u32, honest: u32, degree: u16) -> HonestGraph {
        let (others, honest_others) = (u64::from(nodes - 1), u64::from(honest - 1));
        let mut links = vec![0.0; usize::from(degree) + 1];
        for (all, chance) in overlay_degrees(degree).likely() {
            let all = all as u64;
            for (kept, sum) in (0..=all).zip(&mut links) {
                let ways = ln_binomial(honest_others, kept) + ln_binomial(others - honest_others, all - kept);
                *sum += chance * (ways - ln_binomial(others, all)).exp();
            }
        }
        let links = Chances::new(links);
        let onward = links.0.iter().enumerate().skip(1).map(|(count, chance)| count as f64 * chance);
        HonestGraph { nodes: honest.into(), onward_links: Chances::new(onward.collect()), links }
    }

    /// A node is cut off if the tree behind each of its links dies out.
    fn disconnected(&self) -> f64 {
        let dies_out = (0..1000).fold(0.0, |chance, _| self.onward_links.all(chance));
        at_least_one(self.nodes * self.links.all(dies_out))
    }

    fn farther_than(&self, diameter: u32) -> f64 {
        // `widths` is the number of links that a tree has for its hop number `depth`.
        let (mut widths, mut depth) = (self.links.clone(), 1);
        while 2 * depth < diameter
            && depth < DEEPEST
            && widths.mean() * self.onward_links.mean() <= (WIDEST as f64).min(self.nodes) / 2.0
        {
            (widths, depth) = (widths.branched(&self.onward_links), depth + 1);
        }
        let link_ends = self.nodes * self.links.mean();
        let thin_ends = widths.likely().map(|(width, chance)| {
            let misses_at_once = (1.0 - width as f64 / link_ends).max(0.0);
            let misses = (2 * depth - 1..diameter)
                .fold(misses_at_once, |misses, _| misses_at_once * self.onward_links.all(misses));
            let wider = widths.likely().filter(|&(other, _)| other >= width);
            let too_far: f64 = wider.map(|(other, chance)| chance * misses.powi(other as i32)).sum();
            chance * at_least_one((self.nodes - 1.0) * too_far)
        });
        at_least_one(self.nodes * thin_ends.sum::<f64>())
    }
}

/// A node has the links that it dialled, and a random number of callers up to its limit. All calls
/// are accepted somewhere, which fixes how many a node gets on average.
fn overlay_degrees(degree: u16) -> Chances {
    let (dials, accepts) = dials_and_accepts(degree);
    let degrees = |calls_per_thousand: u64| {
        let mut chances = vec![0.0; dials.into()];
        chances.extend((0..accepts).map(|count| poisson(calls_per_thousand as f64 / 1000.0, count.into())));
        chances.push((1.0 - chances.iter().sum::<f64>()).max(0.0));
        Chances::new(chances)
    };
    let most = 10_000 * u64::from(degree);
    degrees(least(1..=most, |calls| degrees(calls).mean() >= 2.0 * f64::from(dials)).unwrap_or(most))
}

/// The chance that a rare event happens at all.
fn at_least_one(expected: f64) -> f64 {
    -(-expected).exp_m1()
}

/// The chance of each count, from 0 up.
#[derive(Clone)]
struct Chances(Vec<f64>);

impl Chances {
    fn new(mut weights: Vec<f64>) -> Chances {
        let total: f64 = weights.iter().sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        while weights.pop_if(|last| *last < NEGLIGIBLE).is_some() {}
        Chances(weights)
    }

    fn likely(&self) -> impl Iterator<Item = (usize, f64)> {
        self.0.iter().copied().enumerate().filter(|&(_, chance)| chance >= NEGLIGIBLE)
    }

    fn mean(&self) -> f64 {
        self.likely().map(|(count, chance)| count as f64 * chance).sum()
    }

    /// The chance that something holds for all that are counted, if it holds for each with chance `each`.
    fn all(&self, each: f64) -> f64 {
        self.0.iter().rev().fold(0.0, |sum, chance| sum * each + chance).min(1.0)
    }

    /// The number of children of all that are counted, up to [`WIDEST`].
    fn branched(&self, children: &Chances) -> Chances {
        let add_parent = |sums: Vec<f64>, &chance_of_none: &f64| {
            let mut next = vec![0.0; WIDEST + 1];
            next[0] = chance_of_none;
            for (sum, sum_chance) in sums.into_iter().enumerate() {
                for (count, chance) in children.likely() {
                    next[(sum + count).min(WIDEST)] += sum_chance * chance;
                }
            }
            next
        };
        Chances::new(self.0.iter().rev().fold(Vec::new(), add_parent))
    }
}
