//! Real swarms whose validators change, or must be found.

use std::ops::Range;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::{Hash, Identity};
use libp2p::swarm::SwarmEvent;

use super::fixtures::keys;
use super::*;
use crate::dht::DhtEvent;
use crate::record::AddressRecord;
use crate::transport::BehaviourEvent;

/// A node, and its links as the events have told them.
struct Watched {
    node: Node,
    contact: Contact,
    links: BTreeMap<Connection, Arrival>,
    downs: usize,
}

fn base(key: u8, validators: Validators) -> Config {
    let config = config(DIALLER, LISTENER, ([127, 0, 0, 1], 0).into());
    Config { secret: NetworkSecret::from_bytes([key; 32]), validators, ..config }
}

fn open(validators: Range<u32>, identity: Option<Identity>) -> Validators {
    let set =
        ValidatorSet::of_members(validators.clone().map(ValidatorId), 0, Arc::new(keys(validators.end)));
    Validators::Open { sets: vec![set.into()], identity }
}

impl Watched {
    fn start(config: Config) -> Self {
        let (peer_id, node) = (config.secret.peer_id(), Node::start(config));
        let contact = Contact { peer_id, address: node.net.listen_address.into() };
        Self { node, contact, links: BTreeMap::new(), downs: 0 }
    }

    fn join(&self, key: u8, validators: Validators) -> Self {
        let discovery = Discovery { bootstrap: vec![self.contact.address.clone()], ..Discovery::default() };
        Self::start(Config { discovery, ..base(key, validators) })
    }

    fn member(&self, id: u32) -> Member {
        let Contact { peer_id, address } = self.contact.clone();
        Member { validator: ValidatorId(id), name: format!("node-{id}"), peer_id, address }
    }

    /// Waits until its neighbours are these validators, and so many others.
    #[track_caller]
    fn wait_for(&mut self, validators: &[u32], others: usize) {
        let start = Instant::now();
        loop {
            for event in self.node.net.take_events() {
                match event {
                    LinkEvent::Up(connection, arrival) => _ = self.links.insert(connection, arrival),
                    LinkEvent::Shown(connection, shown) => {
                        self.links.get_mut(&connection).unwrap().validator = shown.validator
                    }
                    LinkEvent::Down(connection) => {
                        self.downs += self.links.remove(&connection).iter().count()
                    }
                    LinkEvent::Packet(..) => {}
                }
            }
            let mut shown: Vec<_> = self.links.values().filter_map(|link| Some(link.validator?.0)).collect();
            shown.sort_unstable();
            if shown == validators && self.links.len() == validators.len() + others {
                return;
            }
            assert!(start.elapsed() < DEADLINE, "{:?}", self.links);
            let _ = self.node.woken.recv_timeout(ROUND);
        }
    }
}

fn set_members(nodes: &[&Watched], members: &[Member]) {
    nodes.iter().for_each(|watched| watched.node.net.set_validators(Validators::Fixed(members.to_vec())));
}

#[test]
fn running_mesh_gains_a_member_and_loses_one() {
    let mut secrets = [1, 2, 3];
    secrets.sort_by_key(|key| NetworkSecret::from_bytes([*key; 32]).peer_id());
    let [mut first, mut second] =
        [0, 1].map(|at| Watched::start(base(secrets[at], Validators::Fixed(vec![]))));
    let genesis = [first.member(0), second.member(1)];
    set_members(&[&first, &second], &genesis);
    first.wait_for(&[1], 0);

    // It has the highest id and its listed address is wrong, so only its own dials can connect it.
    let mut third = Watched::start(base(secrets[2], Validators::Fixed(genesis.to_vec())));
    let added = Member { address: ([127, 0, 0, 1], 0).into(), ..third.member(5) };
    set_members(&[&first, &second], &[first.member(0), second.member(1), added.clone()]);
    third.wait_for(&[0, 1], 0);
    first.wait_for(&[1, 5], 0);
    assert_eq!(first.links.keys().map(|connection| connection.neighbour.0).collect::<Vec<_>>(), [1, 5]);
    let read_budget =
        |watched: &Watched| watched.node.net.shared.read_bytes_per_second.load(Ordering::Relaxed);
    let before = read_budget(&first);

    set_members(&[&first, &third], &[first.member(0), added]);
    first.wait_for(&[5], 0);
    second.wait_for(&[], 0);
    assert_eq!(first.downs, 1);

    let absent = |id| Member { peer_id: bcube_spec::PeerId::from_libp2p(peer(id)), ..second.member(id) };
    set_members(&[&first], &(10..18).map(absent).collect::<Vec<_>>());
    first.wait_for(&[], 0);
    assert_eq!(read_budget(&first), before / 2);
}

#[test]
fn members_new_peer_id_takes_over_its_link_and_says_so() {
    let [mut first, old, new] = [1, 2, 3].map(|key| Watched::start(base(key, Validators::Fixed(vec![]))));
    for (other, link_was_anothers) in [(&old, false), (&new, true)] {
        set_members(&[&first, other], &[first.member(0), other.member(1)]);
        let arrival = std::iter::repeat_with(|| first.node.next()).find_map(|event| match event {
            LinkEvent::Up(connection, arrival) => Some((connection.neighbour, arrival)),
            _ => None,
        });
        assert_eq!(
            arrival,
            Some((Link(1), Arrival { validator: Some(ValidatorId(1)), link_was_anothers, is_pinned: false }))
        );
        set_members(&[other], &[]);
        set_members(&[&first], &[]);
        while !matches!(first.node.next(), LinkEvent::Down(_)) {}
    }
}

#[test]
fn node_that_knows_one_address_finds_all_validators_and_their_new_addresses() {
    // The one address is not even a validator's.
    let entry = Watched::start(base(100, open(0..4, None)));
    let validator = |id: u32, key: u8| entry.join(key, open(0..4, Some(identity(id))));
    let mut validators: Vec<_> = (0..4).map(|id| validator(id, id as u8)).collect();
    validators[0].wait_for(&[1, 2, 3], 1);
    let mut joiner = entry.join(101, open(0..4, None));
    // A link with the entry may be dialled from either end, and is kept.
    joiner.wait_for(&[0, 1, 2, 3], 1);

    validators.pop();
    joiner.wait_for(&[0, 1, 2], 1);
    validators.push(validator(3, 50));
    joiner.wait_for(&[0, 1, 2, 3], 1);
}

#[test]
fn drawn_validators_are_looked_up_and_take_the_bootstrap_peers_place() {
    // Most of the set is absent. The joiner dials two peers, of which only one may lack a record.
    let mut entry = Watched::start(base(100, open(0..8, None)));
    let _validators = [0, 1].map(|id| entry.join(id as u8, open(0..8, Some(identity(id)))));
    entry.wait_for(&[0, 1], 0);
    let discovery =
        Discovery { degree: 6, bootstrap: vec![entry.contact.address.clone()], ..Discovery::default() };
    Watched::start(Config { discovery, ..base(101, open(0..8, None)) }).wait_for(&[0, 1], 0);
}

/// The chain's degree is 4, which has room for one visitor. All tickets name the host.
#[test]
fn a_large_validator_with_more_places_takes_every_guest_that_shows_a_ticket() {
    let validators = |identity| {
        let stakes = (0..50).map(|id| (ValidatorId(id), if id == 0 { 1 << 60 } else { 1 }));
        Validators::Open {
            sets: vec![ValidatorSet::of_stakes(stakes, 0, Arc::new(keys(12))).into()],
            identity,
        }
    };
    let start = |id: u32, bootstrap| {
        let discovery =
            Discovery { degree: 4, places: (id == 0).then_some(100), bootstrap, ..Discovery::default() };
        Watched::start(Config { discovery, ..base(id as u8, validators(Some(identity(id)))) })
    };
    let mut host = start(0, Vec::new());
    let _guests = Vec::from_iter((1..12).map(|id| start(id, vec![host.contact.address.clone()])));
    host.wait_for(&Vec::from_iter(1..12), 0);
}

#[test]
fn joiner_whose_validators_have_left_gets_neighbours_and_learns_who_they_are() {
    let mut first = Watched::start(base(2, open(2..4, Some(identity(2)))));
    let _second = first.join(3, open(2..4, Some(identity(3))));
    first.wait_for(&[3], 0);
    let mut joiner = first.join(4, open(0..2, None));
    joiner.wait_for(&[], 2);

    joiner.node.net.set_validators(open(2..5, Some(identity(4))));
    joiner.wait_for(&[2, 3], 0);
    first.wait_for(&[3], 1);
    first.node.net.set_validators(open(2..5, Some(identity(2))));
    first.wait_for(&[3, 4], 0);
    first.node.net.set_validators(open(2..4, Some(identity(2))));
    first.wait_for(&[3], 1);
}

#[test]
fn forged_record_in_a_hello_makes_a_stranger_and_no_ban() {
    let mut honest = Watched::start(base(0, open(0..2, Some(identity(0)))));
    let forged = Identity { validator: ValidatorId(1), ..identity(9) };
    let mut forger = honest.join(9, open(0..2, Some(forged)));
    forger.wait_for(&[0], 0);
    honest.wait_for(&[], 1);
    forger.node.net.set_validators(open(0..2, Some(identity(1))));
    honest.wait_for(&[1], 0);
}

#[test]
fn dht_serves_neither_a_forged_nor_a_stale_record() {
    use futures::StreamExt;

    let server = Watched::start(base(0, open(0..3, None)));
    let sign = |validator: u32, time_ms| {
        AddressRecord::sign(
            &identity(validator),
            Hash::default(),
            peer(validator),
            server.node.net.listen_address,
            time_ms,
        )
        .unwrap()
    };
    // The last is the sign that the others have been judged, since they are checked in order.
    let offers = [sign(0, 5), sign(0, 4), AddressRecord { time_ms: 6, ..sign(0, 5) }, sign(1, 1)];
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let exchange = async {
        let config = base(1, open(0..3, None));
        let (mut client, _) = transport::listen(&config, Arc::new(u64::MAX.into()), Arc::default()).unwrap();
        client.behaviour_mut().gate.listed_peers = None;
        let mut offer_and_ask = async |offer: AddressRecord, validator| {
            let dht = client.behaviour_mut().dht.as_mut().unwrap();
            dht.add_peer(server.contact.peer_id.to_libp2p(), server.node.net.listen_address);
            dht.publish(&offer, vec![server.contact.peer_id.to_libp2p()]);
            dht.look_up(ValidatorId(validator));
            let mut found = None;
            loop {
                match client.select_next_some().await {
                    SwarmEvent::Behaviour(BehaviourEvent::Dht(DhtEvent::Found(record))) => {
                        found = Some(record)
                    }
                    SwarmEvent::Behaviour(BehaviourEvent::Dht(DhtEvent::LookupEnded(_))) => break,
                    _ => {}
                }
            }
            tokio::time::sleep(ROUND).await;
            found
        };
        for offer in offers {
            while offer_and_ask(offer, offer.validator.0).await.is_none() {}
        }
        offer_and_ask(offers[3], 0).await
    };
    let served = runtime.block_on(async { tokio::time::timeout(DEADLINE, exchange).await });
    assert_eq!(served.unwrap(), Some(offers[0]));
}

#[test]
fn pinned_line_stays_a_line_without_dials_by_the_dht() {
    let start = |id: u32, pinned: Vec<Contact>| {
        let discovery = Discovery { dials_by_dht: false, ..Discovery::default() };
        Watched::start(Config { pinned, discovery, ..base(id as u8, open(0..3, Some(identity(id)))) })
    };
    let mut first = start(0, vec![]);
    let mut middle = start(1, vec![first.contact.clone()]);
    let mut last = start(2, vec![middle.contact.clone()]);
    middle.wait_for(&[0, 2], 0);
    // A node that does dial finds all three, so the DHT knows them.
    first.join(9, open(0..3, None)).wait_for(&[0, 1, 2], 0);
    first.wait_for(&[1], 0);
    last.wait_for(&[1], 0);
}

#[test]
fn peers_that_pin_each_other_keep_one_link() {
    let reserved = [0, 1].map(|_| transport::reserve(([127, 0, 0, 1], 0).into()).unwrap());
    let address = |at: u8| reserved[usize::from(at)].local_addr().unwrap();
    let [mut first, mut second] = [(0, 1), (1, 0)].map(|(own, other)| {
        let peer_id = NetworkSecret::from_bytes([other; 32]).peer_id();
        let pinned = vec![Contact { peer_id, address: address(other).into() }];
        Watched::start(Config {
            pinned,
            listen_address: address(own),
            ..base(own, Validators::Fixed(vec![]))
        })
    });
    let start = Instant::now();
    // A packet passes once both ends agree.
    while second.node.net.inbox().lock().take_best_effort().is_none() {
        assert!(start.elapsed() < DEADLINE);
        second.wait_for(&[], 1);
        first.wait_for(&[], 1);
        first
            .links
            .keys()
            .for_each(|link| first.node.net.send(*link, Class::Bulk, "hello".into(), Duration::ZERO));
        thread::sleep(ROUND);
    }
}

#[test]
fn member_is_dialled_by_name_and_its_version_and_clock_are_reported() {
    let mut far = Watched::start(Config { clock_offset_ms: 60_000, ..base(1, Validators::Fixed(vec![])) });
    let by_name =
        Member { address: HostPort::Name("localhost".into(), far.contact.address.port()), ..far.member(1) };
    let near = Watched::start(base(0, Validators::Fixed(vec![by_name])));
    let unreachable = Member { address: ([127, 0, 0, 1], 0).into(), ..near.member(0) };
    far.node.net.set_validators(Validators::Fixed(vec![unreachable]));
    far.wait_for(&[0], 0);
    let start = Instant::now();
    let peer = loop {
        if let Some(peer) = near.node.net.peers().pop().filter(|peer| peer.stats.best_sample().is_some()) {
            break peer;
        }
        assert!(start.elapsed() < DEADLINE);
        thread::sleep(ROUND);
    };
    let sample = peer.stats.best_sample().unwrap();
    assert!(
        sample.clock_offset_ms.abs_diff(60_000) <= sample.round_trip.as_millis() as u64 + 2,
        "{sample:?}"
    );
    assert_eq!(
        (peer.is_connected, peer.stats.release.as_ref().map(|release| &*release.software)),
        (true, Some(crate::hello::SOFTWARE_VERSION))
    );
}
