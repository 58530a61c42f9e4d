//! Real swarms on loopback.

mod changes;
mod fixtures;

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::net::TcpStream;
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use alloy_primitives::B256;
use bcube_consensus::ValidatorId;

pub(crate) use self::fixtures::{identity, peer, staked, validator_set};
use super::frame::CLASSES;
use super::gate::MOST_VISITORS;
use super::*;
use crate::secret::NetworkSecret;
use bcube_replica::{Arrival, LinkEvent, Member};

const DEADLINE: Duration = Duration::from_secs(60);
const ROUND: Duration = Duration::from_millis(50);
const HELLO: Hello = Hello { version: 1, oldest_version: 1, revision: 1, genesis_hash: B256::ZERO };
const DIALLER: u16 = 0;
const LISTENER: u16 = 1;
const STRANGER: u16 = 2;

impl Net {
    fn take_events(&self) -> Vec<LinkEvent> {
        let mut inbox = self.shared.inbox.lock();
        let mut events = inbox.take_lossless();
        let packets = std::iter::from_fn(|| inbox.take_best_effort());
        events.extend(packets.map(|(connection, class, bytes)| LinkEvent::Packet(connection, class, bytes)));
        events
    }
}

struct Node {
    net: Net,
    woken: Receiver<()>,
    events: VecDeque<LinkEvent>,
    thread: Option<JoinHandle<()>>,
}

/// Ordered so that the listener has the highest peer id, and dials nobody.
fn secret(index: u16) -> NetworkSecret {
    let mut secrets = [1, 2, 3].map(|byte| NetworkSecret::from_bytes([byte; 32]));
    secrets.sort_by_key(NetworkSecret::peer_id);
    secrets.swap(LISTENER.into(), STRANGER.into());
    secrets[usize::from(index)].clone()
}

fn config(index: u16, neighbour: u16, address: SocketAddr) -> Config {
    let member = |index: u16| Member {
        validator: ValidatorId(index.into()),
        name: format!("node-{index}"),
        peer_id: secret(index).peer_id(),
        address: address.into(),
    };
    let limits = Limits::new(1_000_000_000, ROUND, 1, 1 << 20, 0);
    Config {
        secret: secret(index),
        listen_address: ([127, 0, 0, 1], 0).into(),
        listed_address: None,
        validators: Validators::Fixed(vec![member(index), member(neighbour)]),
        address_overrides: BTreeMap::new(),
        pinned: Vec::new(),
        discovery: Discovery::default(),
        hello: HELLO,
        limits: Limits { patience: DEADLINE, ban: 10 * ROUND, ..limits },
        clock_offset_ms: 0,
    }
}

impl Node {
    fn start(config: Config) -> Self {
        let (wake, woken) = sync_channel(1);
        let (net, service) = Net::bind(config, move || _ = wake.try_send(())).unwrap();
        Self { net, woken, events: VecDeque::new(), thread: Some(thread::spawn(|| service.run())) }
    }

    fn listener() -> Self {
        Self::start(config(LISTENER, DIALLER, ([127, 0, 0, 1], 0).into()))
    }

    fn dialling(&self, index: u16) -> Config {
        config(index, LISTENER, self.net.listen_address)
    }

    fn next(&mut self) -> LinkEvent {
        let start = Instant::now();
        loop {
            self.events.extend(self.net.take_events());
            if let Some(event) = self.events.pop_front() {
                return event;
            }
            assert!(start.elapsed() < DEADLINE, "no event came");
            let _ = self.woken.recv_timeout(DEADLINE);
        }
    }

    fn up(&mut self) -> Connection {
        match self.next() {
            LinkEvent::Up(connection, _) => connection,
            other => panic!("expected a connection to come up: {other:?}"),
        }
    }

    /// Waits until the node has dialled several times over: a handshake takes some 400 bytes.
    fn wait_for_redials(&self) {
        let start = Instant::now();
        while self.net.bytes_sent() < 2000 {
            assert!(start.elapsed() < DEADLINE, "it does not redial");
            thread::sleep(ROUND);
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.net.stop();
        self.thread.take().map(JoinHandle::join);
    }
}

/// Each node with its connection to the other: the dialler, then the listener.
fn pair() -> ((Node, Connection), (Node, Connection)) {
    let mut listener = Node::listener();
    let mut dialler = Node::start(listener.dialling(DIALLER));
    let (out, back) = (dialler.up(), listener.up());
    ((dialler, out), (listener, back))
}

#[test]
fn packets_of_each_class_arrive_whole_and_in_order_both_ways() {
    let ((mut dialler, out), (mut listener, back)) = pair();
    let packets =
        [1 << 20, 0, 1, 8192, 8193].map(|length| (0..length).map(|at| (at % 251) as u8).collect::<Bytes>());
    for class in CLASSES {
        for packet in &packets {
            dialler.net.send(out, class, packet.clone(), Duration::ZERO);
            listener.net.send(back, class, packet.clone(), Duration::ZERO);
        }
    }
    for node in [&mut dialler, &mut listener] {
        let mut received = CLASSES.map(|_| Vec::new());
        for _ in 0..CLASSES.len() * packets.len() {
            let LinkEvent::Packet(_, class, packet) = node.next() else { panic!("the connection went down") };
            received[frame::rank(class)].push(packet);
        }
        assert!(received.iter().all(|class| *class == packets));
    }
    assert!((5 << 20..6 << 20).contains(&dialler.net.bytes_sent()));
}

#[test]
fn restarted_neighbour_gets_a_new_connection_and_nothing_meant_for_the_old() {
    let ((dialler, _), (mut listener, old)) = pair();
    drop(dialler);
    let mut dialler = Node::start(listener.dialling(DIALLER));
    assert_eq!(listener.next(), LinkEvent::Down(old));
    let (out, new) = (dialler.up(), listener.up());
    listener.net.send(old, Class::Rule, "old".into(), Duration::ZERO);
    listener.net.send(new, Class::Rule, "new".into(), Duration::ZERO);
    assert_eq!(dialler.next(), LinkEvent::Packet(out, Class::Rule, "new".into()));
}

/// After a reboot, the other end does not know that the old link is dead.
#[test]
fn neighbour_with_the_higher_id_replaces_a_link_that_is_too_old_to_have_crossed_its_dial() {
    let impatient =
        |config: Config| Config { limits: Limits { patience: 20 * ROUND, ..config.limits }, ..config };
    let before = Node::listener();
    let lower = Node::start(impatient(before.dialling(DIALLER)));
    let (mut old_link, mut after, start) = (None, None::<Node>, Instant::now());
    let up = |event| if let LinkEvent::Up(connection, _) = event { Some(connection) } else { None };
    while after.iter().flat_map(|node| node.net.take_events()).find_map(up).is_none() {
        assert!(start.elapsed() < DEADLINE, "it is kept out");
        old_link = before.net.take_events().into_iter().filter_map(up).next_back().or(old_link);
        if let Some(link) = old_link {
            before.net.send(link, Class::Rule, "still here".into(), Duration::ZERO);
            after.get_or_insert_with(|| {
                Node::start(impatient(config(LISTENER, DIALLER, lower.net.listen_address)))
            });
        }
        lower.net.take_events();
        thread::sleep(ROUND);
    }
}

#[test]
fn banned_neighbour_is_cut_off_until_the_ban_ends() {
    let ((mut dialler, out), (mut listener, back)) = pair();
    let start = Instant::now();
    listener.net.ban(Link(DIALLER), "a test".into());
    assert_eq!(listener.next(), LinkEvent::Down(back));
    assert_eq!(dialler.next(), LinkEvent::Down(out));
    listener.up();
    assert!(start.elapsed() >= 10 * ROUND);
}

#[test]
fn oversized_packet_is_not_delivered_and_bans_its_sender() {
    let ((dialler, out), (mut listener, back)) = pair();
    let start = Instant::now();
    dialler.net.send(out, Class::Rule, vec![0; (1 << 20) + 1].into(), Duration::ZERO);
    assert_eq!(listener.next(), LinkEvent::Down(back));
    listener.up();
    assert!(start.elapsed() >= 10 * ROUND);
}

#[test]
fn rule_that_does_not_fit_closes_the_connection_and_it_comes_back() {
    let ((mut dialler, out), (mut listener, back)) = pair();
    dialler.net.send(
        out,
        Class::Rule,
        vec![0; dialler.net.shared.limits().rule_queue_bytes].into(),
        Duration::ZERO,
    );
    dialler.net.send(out, Class::Rule, "after the gap".into(), Duration::ZERO);
    assert_eq!(dialler.next(), LinkEvent::Down(out));
    assert_eq!(listener.next(), LinkEvent::Down(back));
    assert_ne!(dialler.up(), out);
}

#[test]
fn silent_connection_is_closed() {
    let listener = Node::listener();
    let mut config = listener.dialling(DIALLER);
    config.limits.patience = Duration::from_secs(1);
    let mut dialler = Node::start(config);
    let connection = dialler.up();
    assert_eq!(dialler.next(), LinkEvent::Down(connection));
}

#[test]
fn stranger_and_other_genesis_get_no_connection() {
    let listener = Node::listener();
    let hello = Hello { genesis_hash: B256::repeat_byte(1), ..HELLO };
    for config in [listener.dialling(STRANGER), Config { hello, ..listener.dialling(DIALLER) }] {
        let node = Node::start(config);
        node.wait_for_redials();
        assert_eq!(node.net.take_events(), []);
        assert_eq!(listener.net.take_events(), []);
    }
}

#[test]
fn second_node_on_one_port_is_refused() {
    let first = Node::listener();
    let config = Config { listen_address: first.net.listen_address, ..first.dialling(DIALLER) };
    let error = Net::bind(config, || {}).err().unwrap();
    assert_eq!(error.kind(), io::ErrorKind::AddrInUse);
}

#[test]
fn handshakes_past_the_cap_are_refused_until_one_ends() {
    let listener = Node::listener();
    let connect = || TcpStream::connect(listener.net.listen_address).unwrap();
    let mut unfinished: Vec<_> = (0..MOST_VISITORS).map(|_| connect()).collect();
    // Connections are accepted in order. The patience is too long for anything else to close this one.
    let mut refused = connect();
    refused.set_read_timeout(Some(DEADLINE / 2)).unwrap();
    assert_eq!(refused.read(&mut [0]).unwrap(), 0);
    for socket in &mut unfinished {
        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::WouldBlock);
    }
    unfinished.pop();
    Node::start(listener.dialling(DIALLER)).up();
}

#[test]
fn neighbour_that_reconnects_within_half_a_round_is_refused() {
    let mut slow = config(LISTENER, DIALLER, ([127, 0, 0, 1], 0).into());
    slow.limits.round = 10 * DEADLINE;
    let mut listener = Node::start(slow);
    let mut first = Node::start(listener.dialling(DIALLER));
    first.up();
    listener.up();
    let second = Node::start(listener.dialling(DIALLER));
    second.wait_for_redials();
    assert_eq!(second.net.take_events(), []);
    assert!(!listener.net.take_events().iter().any(|event| matches!(event, LinkEvent::Up(..))));
}
