//! The node's own overlay, among unequal stakes and bandwidths, with an adversary that chooses its neighbours.
//!
//! Honest nodes run the node's [`Places`] and lottery. A ticket's host is drawn from the seed, as signatures are
//! modelled elsewhere. The adversary takes every dial, dials every honest node before anyone else does, and
//! does so again whenever a place comes free.

use std::collections::BTreeSet;
use std::sync::Arc;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::crypto::bls;
use bcube_consensus::overlay::{Capacity, Claim, Demand, Lottery, Places, SETTLING_ROUNDS, places_wanted};
use bcube_consensus::plan::Spread;
use bcube_consensus::{Hash, ValidatorId};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::world::seeded_rng;
use crate::{Graph, Scenario};

/// Who has how much. The default is equal stakes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Population {
    /// Of the stake.
    pub spread: Spread,
    /// Each honest validator has the neighbours that its node asks for, and as much more bandwidth.
    pub has_bandwidth_by_stake: bool,
    /// The share of the stake that the chain tolerates, which decides who is cheap.
    pub faulty: f64,
}

/// What each honest node is left with once all have restarted, one by one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OverlayReport {
    /// The share of the stake that is honest.
    pub honest_stake: f64,
    /// Each honest node's share of honest neighbours, the least first.
    pub honest_shares: Vec<f64>,
    /// The honest nodes that have no honest neighbour but cheap ones.
    pub stranded: u32,
    /// The most neighbours that an honest node has room for.
    pub most_places: u16,
}

pub(crate) struct Overlay {
    pub validators: ValidatorSet,
    demand: Demand,
    /// Node `i` is validator `i`. The honest come first, and then the malicious until `online`.
    nodes: Vec<Node>,
    online: u32,
    /// For each validator, the hosts of its tickets, and those whose tickets name it, the malicious first.
    hosts: Vec<BTreeSet<u32>>,
    guests: Vec<Vec<u32>>,
    slot_rounds: u32,
    seed: u64,
}

struct Node {
    capacity: Capacity,
    places: Places,
    lottery: Lottery,
}

impl Population {
    /// With bandwidth by stake.
    pub fn new(spread: Spread, faulty: f64) -> Self {
        Self { spread, has_bandwidth_by_stake: true, faulty }
    }

    /// Builds the scenario's overlay, and runs no slot.
    pub fn overlay_report(&self, scenario: &Scenario) -> OverlayReport {
        let (overlay, honest) = (Overlay::new(scenario, self), scenario.honest());
        let (graph, validators) = (overlay.graph(), &overlay.validators);
        let honest_of =
            |node| graph.edges(node).iter().map(|edge| edge.neighbour).filter(move |&other| other < honest);
        let share = |node| honest_of(node).count() as f64 / graph.edges(node).len().max(1) as f64;
        let mut honest_shares = Vec::from_iter((0..honest).map(share));
        honest_shares.sort_by(f64::total_cmp);
        let is_stranded =
            |&node: &u32| honest > 1 && honest_of(node).all(|other| validators.is_cheap(ValidatorId(other)));
        let stake: u128 = validators.weights().take(honest as usize).map(|(_, weight)| weight).sum();
        OverlayReport {
            honest_stake: stake as f64 / validators.total_weight() as f64,
            honest_shares,
            stranded: (0..honest).filter(is_stranded).count() as u32,
            most_places: overlay.places().max().unwrap_or(0),
        }
    }
}

impl OverlayReport {
    /// The share of honest neighbours that this part of the honest nodes fall short of.
    pub fn honest_share(&self, quantile: f64) -> f64 {
        self.honest_shares.get((quantile * self.honest_shares.len() as f64) as usize).copied().unwrap_or(0.0)
    }
}

impl Overlay {
    pub(crate) fn new(scenario: &Scenario, population: &Population) -> Overlay {
        let (count, honest, degree, seed) =
            (scenario.nodes.max(1), scenario.honest(), scenario.degree, scenario.seed);
        let malicious = scenario.malicious.min(count - honest);
        let groups = [honest, malicious, count - honest - malicious];
        let validators =
            population.spread.validators(&groups, population.faulty, Arc::new(bls::Keys(Vec::new())));
        let (demand, tickets) = (Demand::new(&validators, degree), Capacity::new(degree, degree).hosts);
        let hosts_of = |node: u32| {
            let drawn = validators.draw(&Hash(seeded_rng(seed, "tickets", node.into()).random()));
            drawn
                .map(|id| id.0)
                .filter(|&host| host != node)
                .take(if count > 1 { tickets } else { 0 })
                .collect()
        };
        let hosts: Vec<BTreeSet<u32>> = (0..count).map(hosts_of).collect();
        let (online, mut guests) = (honest + malicious, vec![Vec::new(); count as usize]);
        for guest in (0..online).rev() {
            hosts[guest as usize].iter().for_each(|&host| guests[host as usize].push(guest));
        }
        let slot_rounds = scenario.params.steps();
        let mut overlay =
            Overlay { validators, demand, nodes: Vec::new(), online, hosts, guests, slot_rounds, seed };
        for node in 0..honest {
            let wanted = places_wanted(&overlay.validators, ValidatorId(node), degree, degree);
            let places = wanted.filter(|_| population.has_bandwidth_by_stake).unwrap_or(degree);
            overlay.nodes.push(overlay.started(node, Capacity::new(degree, places), "start"));
        }
        let mut order = Vec::from_iter(0..honest);
        order.shuffle(&mut seeded_rng(seed, "restarts", 0));
        order.iter().for_each(|&node| overlay.take_guests(node));
        overlay.nodes.iter_mut().for_each(|node| node.places.advance(SETTLING_ROUNDS, slot_rounds));
        order.iter().for_each(|&node| overlay.restart(node));
        // Those that were displaced lose their links.
        overlay
            .nodes
            .iter_mut()
            .for_each(|node| node.places.advance(u64::from(slot_rounds) + 3, slot_rounds));
        overlay
    }

    fn started(&self, node: u32, capacity: Capacity, occasion: &str) -> Node {
        let seed = Hash(seeded_rng(self.seed, occasion, node.into()).random());
        let lottery = self.demand.lottery(self.validators.weight(ValidatorId(node)), &capacity, seed);
        Node { capacity, places: Places::new(capacity), lottery }
    }

    fn restart(&mut self, node: u32) {
        let hosts =
            Vec::from_iter(self.hosts[node as usize].iter().copied().filter(|&it| self.is_honest(it)));
        for &host in &hosts {
            self.nodes[host as usize].places.note_away(ValidatorId(node));
            for guest in self.guests[host as usize].clone().into_iter().filter(|&guest| guest != node) {
                self.dial(guest, host);
            }
        }
        self.nodes[node as usize] = self.started(node, self.nodes[node as usize].capacity, "restart");
        self.take_guests(node);
        self.nodes[node as usize].places.advance(SETTLING_ROUNDS, self.slot_rounds);
        hosts.into_iter().for_each(|host| self.dial(node, host));
    }

    fn take_guests(&mut self, host: u32) {
        self.guests[host as usize].clone().into_iter().for_each(|guest| self.dial(guest, host));
        for &own_host in self.hosts[host as usize].iter().filter(|&&it| it < self.online) {
            self.nodes[host as usize].places.claim(ValidatorId(own_host), Claim::Host);
        }
    }

    fn dial(&mut self, guest: u32, host: u32) {
        let (Node { places, lottery, .. }, id) = (&mut self.nodes[host as usize], ValidatorId(guest));
        match self.hosts[host as usize].contains(&guest) {
            true => Some(Claim::Host),
            false => lottery.claim(id, self.validators.weight(id)),
        }
        .map(|claim| places.claim(id, claim));
    }

    fn is_honest(&self, node: u32) -> bool {
        (node as usize) < self.nodes.len()
    }

    /// Each honest node's room for neighbours.
    pub(crate) fn places(&self) -> impl Iterator<Item = u16> {
        self.nodes.iter().map(|node| node.capacity.all as u16)
    }

    /// The links that both ends keep. The malicious also take every visitor's place that is free.
    pub(crate) fn graph(&self) -> Graph {
        let (count, honest) = (self.hosts.len() as u32, self.nodes.len() as u32);
        let degree = self.nodes.iter().map(|node| node.capacity.all).min().unwrap_or(0);
        if count as usize <= degree + 1 {
            return Graph::overlay(count, degree as u16, &mut seeded_rng(self.seed, "overlay", 0));
        }
        let mut graph = Graph::unconnected(count);
        for (at, node) in (0..).zip(&self.nodes) {
            for (other, _) in node.places.holders() {
                if self.nodes.get(other.0 as usize).is_none_or(|it| it.places.holds(ValidatorId(at))) {
                    graph.connect(at, other.0);
                }
            }
        }
        for (at, node) in (0..).zip(&self.nodes) {
            let free = node.capacity.visitors.min(node.capacity.all.saturating_sub(graph.edges(at).len()));
            let attackers =
                (honest..self.online).cycle().skip(at as usize % (self.online - honest).max(1) as usize);
            let attackers = attackers.take((self.online - honest) as usize);
            attackers.filter(|&attacker| graph.connect(at, attacker)).take(free).for_each(drop);
        }
        graph
    }
}
