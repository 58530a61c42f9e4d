//! Many overlays wired together in memory, at the paper's degree.

use std::net::SocketAddr;
use std::ops::Range;

use bcube_consensus::Identity;
use bcube_consensus::crypto::{Signature, Signer};
use bcube_consensus::overlay::places_wanted;
use bcube_consensus::plan::Spread;

use super::*;
use crate::record::AddressRecord;
use crate::tests::{peer, staked};

const ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1);
const SLOT_ROUNDS: u32 = 60;

/// Node `i` has `peer(i)`, and is validator `i` to those whose set has one.
struct Overlays {
    validator_set: Arc<dyn Stakes>,
    nodes: BTreeMap<u32, Overlay>,
    /// They take every dial, and dial every node before anyone else does. Each has these hosts.
    attackers: BTreeMap<u32, BTreeSet<ValidatorId>>,
    book: Book,
    known_peers: Vec<(PeerId, SocketAddr)>,
    starts: u32,
}

/// No signature is checked here.
struct Hasher(u32);

impl Signer for Hasher {
    fn sign(&self, digest: &Hash) -> Signature {
        let mut signature = Signature::NONE;
        signature.0[..32].copy_from_slice(&Hash::of(&[&digest.0, &self.0.to_le_bytes()]).0);
        signature
    }
}

fn tickets(id: u32) -> Vec<Ticket> {
    Ticket::all_of(
        &Identity { validator: ValidatorId(id), signer: Arc::new(Hasher(id)) },
        Hash::default(),
        42,
    )
}

fn index(peer: PeerId) -> u32 {
    u32::from_be_bytes(*peer.to_bytes().last_chunk().unwrap())
}

fn stakes(validators: Range<u32>) -> Arc<dyn Stakes> {
    staked(validators.map(|id| (id, 1)), 0)
}

fn proven(id: u32, is_guest: bool) -> Option<Proven> {
    Some(Proven { id: ValidatorId(id), is_guest })
}

/// It has the places that its node would ask for.
fn overlay(id: u32, start: u32, validator_set: &Arc<dyn Stakes>, pinned: Range<u32>) -> Overlay {
    let (seed, pinned) = (Hash::of(&[&id.to_le_bytes(), &start.to_le_bytes()]), pinned.map(peer).collect());
    let places = places_wanted(validator_set.latest().unwrap(), ValidatorId(id), 42, 42);
    let discovery = Discovery { places, ..Discovery::default() };
    let mut overlay = Overlay::new(peer(id), &discovery, pinned, validator_set.clone(), seed);
    overlay.set_validators(validator_set.clone(), Some(ValidatorId(id)), &tickets(id));
    overlay
}

fn book(validators: Range<u32>) -> Book {
    let mut book = Book::default();
    for id in validators {
        let (validator, signature) = (ValidatorId(id), Signature::NONE);
        book.insert(AddressRecord { validator, peer: peer(id), address: ADDRESS, time_ms: 0, signature });
    }
    book
}

impl Overlays {
    /// The validators from `honest` on attack.
    fn of(validator_set: Arc<dyn Stakes>, honest: u32) -> Self {
        let count = validator_set.validators().count() as u32;
        let hosts = |id| {
            tickets(id).iter().filter_map(|it| it.host(ValidatorId(id), validator_set.latest()?)).collect()
        };
        Self {
            nodes: (0..honest).map(|id| (id, overlay(id, 0, &validator_set, 0..0))).collect(),
            attackers: (honest..count).map(|id| (id, hosts(id))).collect(),
            known_peers: (0..count).map(|id| (peer(id), ADDRESS)).collect(),
            book: book(0..count),
            starts: 0,
            validator_set,
        }
    }

    fn node(&mut self, id: u32) -> &mut Overlay {
        self.nodes.get_mut(&id).unwrap()
    }

    fn run(&mut self, rounds: u32) {
        for _ in 0..rounds {
            self.attack();
            for from in Vec::from_iter(self.nodes.keys().copied()) {
                for action in
                    self.nodes.get_mut(&from).unwrap().next_round(&self.book, &self.known_peers, SLOT_ROUNDS)
                {
                    match action {
                        Action::Dial(target, to, _) => self.dial(from, target, index(to)),
                        Action::LookUp(validator) => self.node(from).lookup_ended(validator),
                    }
                }
            }
            // A link that one end has dropped closes.
            let ends = self.ends();
            for &(at, to) in ends.iter().filter(|(at, to)| !ends.contains(&(*to, *at))) {
                if !self.attackers.contains_key(&to) {
                    self.node(at).left(peer(to));
                }
            }
            assert!(self.nodes.values().all(|node| node.neighbours.len() <= node.capacity.all));
        }
    }

    fn ends(&self) -> BTreeSet<(u32, u32)> {
        self.nodes
            .iter()
            .flat_map(|(&at, node)| node.neighbours.keys().map(move |to| (at, index(*to))))
            .collect()
    }

    fn attack(&mut self) {
        for (&at, node) in &mut self.nodes {
            // Those without a ticket are all alike, so a few stand for them.
            let mut others = 3;
            for (&id, hosts) in &self.attackers {
                let is_guest = hosts.contains(&ValidatorId(at));
                if (is_guest || others > 0) && node.place_of(peer(id)).is_none() {
                    others -= i32::from(!is_guest);
                    node.admit(
                        peer(id),
                        proven(id, is_guest),
                        None,
                        node.hosts.contains_key(&ValidatorId(id)),
                    );
                }
            }
        }
    }

    fn restart(&mut self, id: u32) {
        self.nodes.remove(&id);
        self.nodes.values_mut().for_each(|node| node.left(peer(id)));
        self.attack();
        self.starts += 1;
        self.nodes.insert(id, overlay(id, self.starts, &self.validator_set, 0..0));
    }

    fn dial(&mut self, from: u32, target: Target, to: u32) {
        if self.attackers.contains_key(&to) || (self.nodes.contains_key(&to) && self.admit(to, from, None)) {
            self.admit(from, to, Some(target));
        } else {
            self.node(from).dial_failed(target);
        }
    }

    fn admit(&mut self, at: u32, guest: u32, target: Option<Target>) -> bool {
        let has_ticket =
            |from, to| self.nodes.get(&from).and_then(|it| it.ticket_for(peer(to), &self.book)).is_some();
        let (is_guest, has_shown) = (has_ticket(guest, at), has_ticket(at, guest));
        let node = self.node(at);
        node.admit(
            peer(guest),
            proven(guest, is_guest).filter(|it| node.validator_set.contains(it.id)),
            target,
            has_shown,
        )
    }

    /// Each node's share of honest neighbours once all have restarted, the least first.
    fn honest_shares_after_a_rolling_restart(&mut self) -> Vec<f64> {
        self.run(40);
        for id in Vec::from_iter(self.nodes.keys().copied()) {
            self.restart(id);
            self.run(1);
        }
        self.run(20);
        let share = |node: &Overlay| {
            let honest = node.neighbours.keys().filter(|it| self.nodes.contains_key(&index(**it))).count();
            honest as f64 / node.neighbours.len() as f64
        };
        let mut shares = Vec::from_iter(self.nodes.values().map(share));
        shares.sort_by(f64::total_cmp);
        println!("least {:.2}, median {:.2}", shares[0], shares[shares.len() / 2]);
        shares
    }
}

#[test]
fn twenty_two_minimum_stakes_eclipse_nobody_in_a_rolling_restart() {
    let validator_set = staked((0..122).map(|id| (id, if id < 100 { 10_000 } else { 1 })), 0);
    let shares = Overlays::of(validator_set, 100).honest_shares_after_a_rolling_restart();
    assert!(shares[0] > 0.7 && shares[50] > 0.85, "{shares:?}");
}

#[test]
fn with_uneven_stakes_attackers_get_about_their_share_of_each_nodes_neighbours() {
    let validator_set =
        Spread::Zipf.validators(&[60, 60], 0.5, Arc::new(bcube_consensus::crypto::bls::Keys(Vec::new())));
    let shares = Overlays::of(Arc::new(validator_set), 60).honest_shares_after_a_rolling_restart();
    assert!(shares[0] > 0.1 && shares[3] > 0.3 && (0.4..0.55).contains(&shares[30]), "{shares:?}");
}

#[test]
fn when_all_stake_moves_links_are_handed_over_one_in_a_slots_time() {
    let mut network = Overlays::of(stakes(0..80), 80);
    network.run(40);
    let held = |network: &Overlays| BTreeSet::from_iter(network.nodes[&0].places.holders().map(|(id, _)| id));
    let before = held(&network);
    let moved = staked((0..80).map(|id| (id, if id % 2 == 0 { 1000 } else { 1 })), 0);
    for (&id, node) in &mut network.nodes {
        node.set_validators(moved.clone(), Some(ValidatorId(id)), &tickets(id));
    }
    let (links, mut oldest) = (network.ends(), before.clone());
    let links = Vec::from_iter(links.into_iter().filter(|&(at, to)| {
        [(at, to), (to, at)].iter().all(|&(at, to)| network.nodes[&at].places.holds(ValidatorId(to)))
    }));
    network.run(SLOT_ROUNDS);
    let ends = network.ends();
    assert!(links.len() > 2000 && links.iter().all(|link| ends.contains(link)));
    network.run(5);
    oldest.retain(|id| held(&network).contains(id));
    assert!(oldest.len() + 5 >= before.len() && held(&network) != before, "{before:?} {oldest:?}");
    assert!(links.iter().filter(|link| !network.ends().contains(link)).take(10).count() == 10);
}

#[test]
fn each_node_reaches_nearly_all_its_hosts_and_dials_others_only_once_those_are_gone() {
    let mut network = Overlays::of(stakes(0..150), 150);
    network.run(30);
    let reached = |node: &Overlay| node.hosts.keys().filter(|host| node.places.holds(**host)).count();
    assert!(network.nodes.values().map(reached).sum::<usize>() > 150 * 18);
    assert!(network.nodes.values().all(|node| node.count(Kind::Drawn) + node.count(Kind::Fallback) == 0));
    for host in Vec::from_iter(network.nodes[&0].hosts.keys().copied()) {
        network.nodes.remove(&host.0);
    }
    network.run(30);
    assert_eq!(network.nodes[&0].count(Kind::Drawn), 5);
}

#[test]
fn few_validators_form_a_full_mesh_and_keep_their_links_as_one_too_many_joins() {
    for validators in [2, 5, 43] {
        let mut network = Overlays::of(stakes(0..validators), validators);
        network.run(40);
        assert_eq!(network.ends().len() as u32, validators * (validators - 1));
        for (&id, node) in &mut network.nodes {
            node.set_validators(stakes(0..validators + 1), Some(ValidatorId(id)), &tickets(id));
        }
        network.run(SLOT_ROUNDS);
        assert_eq!(network.ends().len() as u32, validators * (validators - 1));
    }
}

#[test]
fn a_followers_dials_follow_stake_whether_or_not_the_address_is_known() {
    // The first 100 hold 90% of the stake, and only the others' addresses are known.
    let validator_set = staked((0..1000).map(|id| (id, if id < 100 { 81 } else { 1 })), 0);
    let book = book(100..1000);
    let actions = (2000..2020).flat_map(|id| overlay(id, 0, &validator_set, 0..0).next_round(&book, &[], 0));
    let (rich, poor): (Vec<_>, Vec<_>) = actions.partition(|action| matches!(action, Action::LookUp(_)));
    assert!(rich.len() + poor.len() == 400 && (330..380).contains(&rich.len()), "{}", rich.len());
}

#[test]
fn strangers_get_5_places_and_validators_without_a_ticket_2() {
    let mut node = overlay(0, 0, &stakes(0..1000), 0..0);
    let hosts = node.hosts.clone();
    let mut admitted = |(guests, is_guest): (Range<u32>, bool)| {
        let guests = guests.filter(|id| !hosts.contains_key(&ValidatorId(*id)));
        guests
            .for_each(|id| _ = node.admit(peer(id), proven(id, is_guest).filter(|_| id < 1000), None, false));
        node.next_round(&Book::default(), &[], 0);
        [Kind::Holder, Kind::Visitor, Kind::Stranger].map(|kind| node.count(kind))
    };
    let guests = [(2000..2100, false), (2100..2200, false), (1..100, false), (100..200, true)];
    assert_eq!(guests.map(&mut admitted), [[0, 0, 5], [0, 0, 5], [0, 2, 5], [21, 2, 5]]);
    assert!(hosts.keys().all(|host| node.admit(peer(host.0), proven(host.0, false), None, true)));
    assert_eq!(node.count(Kind::Stranger), 0);
}

#[test]
fn strangers_that_come_and_go_get_5_links_a_round() {
    let mut node = overlay(0, 0, &stakes(0..1000), 0..0);
    let visit = |id: &u32| {
        let is_admitted = node.admit(peer(*id), None, None, false);
        node.left(peer(*id));
        is_admitted
    };
    assert_eq!((2000..2100).filter(visit).count(), 5);
}

#[test]
fn visitors_do_not_use_up_the_turn_of_a_holder_that_dials_again() {
    let mut node = overlay(0, 0, &stakes(0..1000), 0..0);
    let others = Vec::from_iter((1..100).filter(|id| !node.hosts.contains_key(&ValidatorId(*id))));
    node.places.inherit(ValidatorId(others[0]));
    let mut admit = |id: u32| node.admit(peer(id), proven(id, false), None, false);
    assert_eq!([0, 1, 2, 3, 0].map(|at| admit(others[at])), [true, true, true, false, true]);
}

#[test]
fn pinned_peers_always_fit_and_count_in_the_degree() {
    let mut node = overlay(0, 0, &stakes(0..1000), 2000..2010);
    for action in node.next_round(&book(0..1000), &[], 0) {
        let Action::Dial(target @ Target::Drawn(validator), peer, _) = action else { panic!("{action:?}") };
        assert!(node.admit(peer, proven(validator.0, false), Some(target), true));
    }
    for id in 1..100 {
        if node.place_of(peer(id)).is_none() {
            node.admit(peer(id), proven(id, true), None, false);
        }
    }
    assert!((2000..2010).all(|id| node.admit(peer(id), None, None, false)));
    assert_eq!(node.neighbours.len(), 42);
}

#[test]
fn validator_has_one_link_and_a_new_peer_id_does_not_lift_its_ban() {
    let (mut node, validator) = (overlay(0, 0, &stakes(0..2), 0..0), ValidatorId(1));
    assert!([7, 8].into_iter().all(|id| node.admit(peer(id), proven(1, false), None, false)));
    assert_eq!([7, 8].map(|id| node.place_of(peer(id))), [None, Some(Some(validator))]);
    node.ban(validator, 2);
    assert_eq!(node.next_round(&book(0..2), &[], 0), []);
    assert!(!node.admit(peer(9), proven(1, false), None, false) && node.neighbours.is_empty());
    assert_eq!(
        node.next_round(&book(0..2), &[], 0),
        [Action::Dial(Target::Drawn(validator), peer(1), ADDRESS)]
    );
}

#[test]
fn joiner_whose_validators_all_left_gets_neighbours_and_then_shows_its_tickets() {
    let mut network = Overlays::of(stakes(0..100), 100);
    network.run(40);
    network.nodes.insert(100, overlay(100, 0, &stakes(1000..1100), 0..0));
    network.run(20);
    assert_eq!(network.node(100).count(Kind::Fallback), 5);

    // It has caught up, and is no validator yet.
    network.node(100).set_validators(stakes(0..100), None, &[]);
    network.run(20);
    assert_eq!([Kind::Drawn, Kind::Fallback].map(|kind| network.node(100).count(kind)), [20, 0]);

    network.book = book(0..101);
    for (&id, node) in &mut network.nodes {
        node.set_validators(stakes(0..101), Some(ValidatorId(id)), &tickets(id));
    }
    network.run(20);
    let hosts = network.nodes[&100].hosts.keys();
    assert!(hosts.filter(|host| network.nodes[&host.0].places.holds(ValidatorId(100))).count() >= 15);
}

fn honest_guests(ids: Range<u32>, validator_set: &Arc<dyn Stakes>) -> Vec<u32> {
    let names_victim = |id: &u32| {
        let set = validator_set.latest().unwrap();
        tickets(*id).iter().any(|ticket| ticket.host(ValidatorId(*id), set) == Some(ValidatorId(0)))
    };
    ids.filter(names_victim).collect()
}

#[test]
fn attackers_that_choose_their_keys_and_let_their_claims_lapse_do_not_keep_a_restarted_host_out() {
    assert_eq!([false, true].map(do_hosts_return), [true, true]);
}

fn do_hosts_return(lapses: bool) -> bool {
    // Half of the stake attacks. 80 of its validators have chosen keys whose tickets name the victim.
    let (validator_set, book, attackers) = (stakes(0..1000), book(0..1000), 500..580);
    let (mut node, honest) = (overlay(0, 0, &validator_set, 0..0), honest_guests(1..500, &validator_set));
    let hosts = Vec::from_iter(node.hosts.keys().map(|id| id.0).filter(|id| *id < 500));
    let attackers = Vec::from_iter(attackers.filter(|id| !node.hosts.contains_key(&ValidatorId(*id))));
    let census = |node: &Overlay| {
        let linked = |ids: &[u32]| ids.iter().filter(|id| node.place_of(peer(**id)).is_some()).count();
        (linked(&hosts), linked(&honest), node.neighbours.len())
    };
    let mut before = (0, 0, 0);
    for round in 0..300 + 30 * hosts.len() {
        // From round 180 on, the honest hosts restart one by one, and each is away for 10 rounds.
        let away = hosts.get((round / 30).wrapping_sub(6)).filter(|_| round % 30 < 10).copied();
        away.into_iter().for_each(|id| node.left(peer(id)));
        before = if round == 99 { census(&node) } else { before };
        let actions = node.next_round(&book, &[], SLOT_ROUNDS);
        // Two a round come back without their tickets.
        let is_guest =
            |(id, claim): &(ValidatorId, Claim)| id.0 >= 500 && matches!(claim, Claim::Guest { .. });
        for (id, _) in Vec::from_iter(
            node.places.holders().filter(is_guest).take(2 * usize::from(lapses && round >= 100)),
        ) {
            node.left(peer(id.0));
            node.admit(peer(id.0), proven(id.0, false), None, false);
        }
        for &id in attackers.iter().chain(&honest) {
            if !node.places.holds(ValidatorId(id)) && Some(id) != away {
                node.admit(peer(id), proven(id, true), None, false);
            }
        }
        for action in actions {
            match action {
                Action::Dial(target, to, _) if Some(index(to)) == away => node.dial_failed(target),
                Action::Dial(target, to, _) => {
                    _ = node.admit(to, proven(index(to), false), Some(target), true)
                }
                Action::LookUp(validator) => node.lookup_ended(validator),
            }
        }
    }
    let after = census(&node);
    before.0 > 5 && after.0 == before.0
}
