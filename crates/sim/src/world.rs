//! All that a seed fixes before a run: the overlay, who is malicious, the keys and the committees.

use std::sync::Arc;

use bcube_attacks::Coalition;
use bcube_consensus::chain::{CommitteeProvider, ValidatorSet};
use bcube_consensus::crypto::Verifier;
use bcube_consensus::{Committee, Hash, MAX_VOTERS, Slot, ValidatorId, Voters};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::overlay::Overlay;
use crate::{Graph, Keyring, Population, Scenario};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Honest,
    Malicious,
    Offline,
}

/// Node `i` is validator `i`. The honest come first; the overlay doesn't know it.
pub(crate) struct World {
    pub graph: Graph,
    pub keyring: Keyring,
    pub committees: Arc<DrawnCommittees>,
    /// Each honest node's room for neighbours. Its bandwidth is in proportion.
    pub places: Vec<u16>,
    honest: u32,
    malicious: u32,
}

impl World {
    /// The paper's overlay, with equal stakes.
    pub(crate) fn new(scenario: &Scenario) -> World {
        let (nodes, rng) = (scenario.nodes.max(1), &mut seeded_rng(scenario.seed, "overlay", 0));
        // Those who dial last find fewer to choose from, so the order must not follow the roles.
        let mut order: Vec<u32> = (0..nodes).collect();
        order.shuffle(rng);
        let graph = Graph::overlay(nodes, scenario.degree, rng).among(&order);
        World::on(graph, scenario, vec![scenario.degree; scenario.honest() as usize], None)
    }

    /// The node's own overlay, with these stakes.
    pub(crate) fn of(scenario: &Scenario, population: &Population) -> World {
        let overlay = Overlay::new(scenario, population);
        World::on(overlay.graph(), scenario, overlay.places().collect(), Some(&overlay.validators))
    }

    fn on(graph: Graph, scenario: &Scenario, places: Vec<u16>, stakes: Option<&ValidatorSet>) -> World {
        let (nodes, honest) = (scenario.nodes.max(1), scenario.honest());
        let keyring = Keyring::new(scenario.signatures, nodes, scenario.seed);
        let committees = Arc::new(DrawnCommittees::new(scenario, keyring.verifier(), stakes));
        World {
            graph,
            keyring,
            committees,
            places,
            honest,
            malicious: scenario.malicious.min(nodes - honest),
        }
    }

    /// The honest nodes are those below this.
    pub(crate) fn honest(&self) -> u32 {
        self.honest
    }

    #[inline]
    pub(crate) fn role(&self, node: u32) -> Role {
        match node.checked_sub(self.honest) {
            None => Role::Honest,
            Some(place) if place < self.malicious => Role::Malicious,
            Some(_) => Role::Offline,
        }
    }

    /// The most hops between two honest nodes by honest paths, or `None` if some have no such path.
    pub(crate) fn honest_diameter(&self) -> Option<u32> {
        self.graph.among(&(0..self.honest).collect::<Vec<_>>()).diameter()
    }

    pub(crate) fn coalition(&self) -> Coalition {
        let lanes_of = |node| {
            self.graph.edges(node).iter().filter(|edge| self.role(edge.neighbour) == Role::Malicious).count()
        };
        let members = (self.honest..self.honest + self.malicious).map(ValidatorId);
        Coalition {
            keys: members
                .filter_map(|member| Some((member, self.keyring.identity(member)?.signer)))
                .collect(),
            victims: (0..self.honest).filter(|&node| lanes_of(node) > 0).map(ValidatorId).collect(),
            lanes: (0..self.honest).map(lanes_of).max().unwrap_or(0) as u16,
        }
    }
}

impl Scenario {
    /// The most hops between two honest nodes of this seed's overlay. `None` if they are not connected.
    pub fn honest_diameter(&self) -> Option<u32> {
        World::new(self).honest_diameter()
    }
}

/// A stream of its own for each purpose, so that changing one parameter disturbs little else.
pub(crate) fn seeded_rng(seed: u64, purpose: &str, index: u64) -> ChaCha8Rng {
    ChaCha8Rng::from_seed(Hash::of(&[&seed.to_le_bytes(), &index.to_le_bytes(), purpose.as_bytes()]).0)
}

/// Each slot's committee and voters. The seed stands in for the beacon.
pub(crate) struct DrawnCommittees(Vec<Arc<Committee>>);

impl DrawnCommittees {
    fn new(scenario: &Scenario, keys: Arc<dyn Verifier>, stakes: Option<&ValidatorSet>) -> DrawnCommittees {
        let draw = |slot: u64| {
            let mut rng = seeded_rng(scenario.seed, "committee", slot);
            let mut draw = |count: u16| match stakes {
                Some(stakes) => stakes.draw(&Hash(rng.random())).take(count.into()).collect(),
                None => Vec::from_iter(
                    (0..count).map(|_| ValidatorId(rng.random_range(0..scenario.nodes.max(1)))),
                ),
            };
            let committee =
                Committee::new(Hash::default(), Slot(slot), draw(scenario.params.seats()), keys.clone());
            let tolerated = scenario.vote_threshold.saturating_sub(1);
            let voters = match stakes {
                _ if scenario.nodes > MAX_VOTERS.into() => Voters::equal(draw(MAX_VOTERS), tolerated),
                Some(stakes) => Voters::new(stakes.weights(), stakes.tolerated()),
                None => Voters::equal((0..scenario.nodes).map(ValidatorId), tolerated),
            };
            Arc::new(committee.with_voters(voters))
        };
        DrawnCommittees((0..scenario.slots.into()).map(draw).collect())
    }

    pub(crate) fn all(&self) -> &[Arc<Committee>] {
        &self.0
    }
}

impl CommitteeProvider for DrawnCommittees {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        self.0.get(usize::try_from(slot.0).ok()?).cloned()
    }
}
