//! Many overlays wired together in memory, at the paper's degree.

use std::ops::Range;

use bcube_consensus::crypto::Signature;

use super::*;
use crate::record::AddressRecord;
use crate::tests::{peer, staked};

const ADDRESS: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1);

/// Node `i` has `peer(i)`, and is validator `i` to those whose set has one.
struct Overlays {
    nodes: BTreeMap<PeerId, Overlay>,
    book: Book,
    known_peers: Vec<(PeerId, SocketAddr)>,
}

/// Stakes of 1 to 4.
fn stakes(validators: Range<u32>) -> Arc<dyn Stakes> {
    staked(validators.map(|id| (id, 1 + u128::from(id % 4))), 0)
}

fn overlay(index: u32, validator_set: Arc<dyn Stakes>, pinned: Range<u32>) -> Overlay {
    let (seed, pinned) = (Hash::of(&[&index.to_le_bytes()]), pinned.map(peer).collect());
    let mut overlay = Overlay::new(peer(index), &Discovery::default(), pinned, validator_set.clone(), seed);
    overlay.set_validators(validator_set, Some(ValidatorId(index)));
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
    fn of(validators: Range<u32>) -> Self {
        let validator_set = stakes(validators.clone());
        Self {
            nodes: validators
                .clone()
                .map(|id| (peer(id), overlay(id, validator_set.clone(), 0..0)))
                .collect(),
            known_peers: validators.clone().map(|id| (peer(id), ADDRESS)).collect(),
            book: book(validators),
        }
    }

    fn node(&mut self, peer: PeerId) -> &mut Overlay {
        self.nodes.get_mut(&peer).unwrap()
    }

    fn run(&mut self, rounds: u32) {
        for _ in 0..rounds {
            for from in self.nodes.keys().copied().collect::<Vec<_>>() {
                for action in self.nodes.get_mut(&from).unwrap().next_round(&self.book, &self.known_peers) {
                    match action {
                        Action::Dial(target, to, _) => self.dial(from, target, to),
                        Action::LookUp(validator) => self.node(from).lookup_ended(validator),
                    }
                }
            }
            // A link that one end has dropped closes.
            let ends = self.nodes.iter().flat_map(|(at, node)| node.neighbours.keys().map(|to| (*at, *to)));
            let ends: BTreeSet<_> = ends.collect();
            for &(at, to) in ends.iter().filter(|(at, to)| !ends.contains(&(*to, *at))) {
                self.node(at).left(to);
            }
            assert!(self.degrees().all(|degree| degree <= 42));
        }
    }

    fn dial(&mut self, from: PeerId, target: Target, to: PeerId) {
        if self.nodes.contains_key(&to) && self.admit(to, from, None) {
            self.admit(from, to, Some(target));
        } else {
            self.node(from).dial_failed(target);
        }
    }

    fn admit(&mut self, at: PeerId, guest: PeerId, target: Option<Target>) -> bool {
        let claimed = self.nodes[&guest].own_validator;
        let node = self.node(at);
        node.admit(guest, claimed.filter(|validator| node.validator_set.contains(*validator)), target)
    }

    fn degrees(&self) -> impl Iterator<Item = usize> {
        self.nodes.values().map(|node| node.neighbours.len())
    }
}

#[test]
fn each_node_dials_20_validators_and_replaces_the_dead() {
    let mut network = Overlays::of(0..150);
    for _ in 0..2 {
        network.run(30);
        for node in network.nodes.values() {
            assert_eq!((node.count(Kind::Drawn), node.count(Kind::Fallback)), (20, 0));
            assert!(node.neighbours.keys().all(|peer| network.nodes.contains_key(peer)));
        }
        network.nodes.retain(|at, _| *at >= peer(30));
    }
}

#[test]
fn few_validators_form_a_full_mesh() {
    for validators in [2, 5, 43] {
        let mut network = Overlays::of(0..validators);
        network.run(2);
        assert!(network.degrees().all(|degree| degree == validators as usize - 1), "{validators}");
    }
}

#[test]
fn dials_follow_stake_whether_or_not_the_address_is_known() {
    // The first 100 hold 90% of the stake, and only the others' addresses are known.
    let validator_set = staked((0..1000).map(|id| (id, if id < 100 { 81 } else { 1 })), 0);
    let book = book(100..1000);
    let actions =
        (0..20).flat_map(|index| overlay(index, validator_set.clone(), 0..0).next_round(&book, &[]));
    let (rich, poor): (Vec<_>, Vec<_>) = actions.partition(|action| matches!(action, Action::LookUp(_)));
    assert!(rich.len() + poor.len() == 400 && (330..380).contains(&rich.len()), "{}", rich.len());
}

#[test]
fn strangers_get_5_places_and_lose_them_to_validators() {
    let mut node = overlay(0, stakes(0..1000), 0..0);
    let mut admitted = |guests: Range<u32>| {
        let validator = |id| (id < 1000).then_some(ValidatorId(id));
        let admitted = guests.filter(|id| node.admit(peer(*id), validator(*id), None)).count();
        node.next_round(&Book::default(), &[]);
        (admitted, node.count(Kind::Stranger))
    };
    assert_eq!(
        [2000..2100, 2100..2200, 1..100, 2200..2300].map(&mut admitted),
        [(5, 5), (0, 5), (22, 0), (0, 0)]
    );
}

#[test]
fn strangers_that_come_and_go_get_5_links_a_round() {
    let mut node = overlay(0, stakes(0..1000), 0..0);
    let visit = |id: &u32| {
        let is_admitted = node.admit(peer(*id), None, None);
        node.left(peer(*id));
        is_admitted
    };
    assert_eq!((2000..2100).filter(visit).count(), 5);
}

#[test]
fn pinned_peers_always_fit_and_count_in_the_degree() {
    let mut node = overlay(0, stakes(0..1000), 2000..2010);
    for action in node.next_round(&book(0..1000), &[]) {
        let Action::Dial(target @ Target::Drawn(validator), peer, _) = action else { panic!("{action:?}") };
        assert!(node.admit(peer, Some(validator), Some(target)));
    }
    for id in 1..100 {
        if node.place_of(peer(id)).is_none() {
            node.admit(peer(id), Some(ValidatorId(id)), None);
        }
    }
    assert!((2000..2010).all(|id| node.admit(peer(id), None, None)));
    assert_eq!(node.neighbours.len(), 42);
}

#[test]
fn validator_has_one_link_and_a_new_peer_id_does_not_lift_its_ban() {
    let (mut node, validator) = (overlay(0, stakes(0..2), 0..0), ValidatorId(1));
    assert!(node.admit(peer(7), Some(validator), None) && node.admit(peer(8), Some(validator), None));
    assert_eq!([7, 8].map(|id| node.place_of(peer(id))), [None, Some(Some(validator))]);
    node.ban(validator, 2);
    assert_eq!(node.next_round(&book(0..2), &[]), []);
    assert!(!node.admit(peer(9), Some(validator), None) && node.neighbours.is_empty());
    assert_eq!(node.next_round(&book(0..2), &[]), [Action::Dial(Target::Drawn(validator), peer(1), ADDRESS)]);
}

#[test]
fn joiner_whose_validators_all_left_gets_neighbours_and_then_draws_by_stake() {
    let (mut network, joiner) = (Overlays::of(0..100), peer(500));
    network.run(20);
    network.nodes.insert(joiner, overlay(500, stakes(1000..1100), 0..0));
    network.run(20);
    assert_eq!(network.node(joiner).count(Kind::Fallback), 5);

    // It has caught up, and the others still don't know it.
    network.node(joiner).set_validators(stakes(0..100), Some(ValidatorId(500)));
    network.run(20);
    assert_eq!([Kind::Drawn, Kind::Fallback].map(|kind| network.node(joiner).count(kind)), [20, 0]);
}
