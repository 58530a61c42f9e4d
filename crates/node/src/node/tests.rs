//! A whole node on loopback. The other of its two validators is a bare network layer that the test drives.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use bcube_consensus::chain::{ConsensusGenesis, Schedule, Trust};
use bcube_consensus::crypto::bls;
use bcube_consensus::wire::{Class, Message, Packet};
use bcube_consensus::{Hash, Params, Protocol, Slot, Time};
use bcube_ledger::{ChainConfig, ConsensusRules, Endpoint, Membership, RegistryConfig, ValidatorEntry};
use bcube_net::NetworkSecret;
use bcube_replica::{Connection, LinkEvent, NodeState, SlotOutcome, Transport};
use futures::FutureExt;
use parking_lot::Mutex;
use tempfile::TempDir;

use super::*;
use crate::home::open_signing_log;

const DEADLINE: Duration = Duration::from_secs(60);
const ROUND_MS: u64 = 100;
const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);

fn key(index: usize) -> bls::SecretKey {
    bls::SecretKey::from_seed(&[index as u8 + 1; 32]).unwrap()
}

/// Validator 0 has the lower peer id, so it dials validator 1.
fn settings(index: usize, home: &TempDir, require_online: u32) -> Settings {
    settings_among(2, index, home, require_online)
}

/// One of the validators may fail, unless it is the only one.
fn settings_among(validators: u8, index: usize, home: &TempDir, require_online: u32) -> Settings {
    let faulty = u32::from(validators > 1);
    let keys: Vec<_> = (0..validators.into()).map(key).collect();
    let mut secrets: Vec<_> = (1..=validators).map(|byte| NetworkSecret::from_bytes([byte; 32])).collect();
    secrets.sort_by_key(NetworkSecret::peer_id);
    let now = Time(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64);
    let validator = |(index, secret): (usize, &NetworkSecret)| ValidatorEntry {
        name: format!("node-{index}"),
        owner: alloy_primitives::Address::repeat_byte(index as u8 + 1),
        bls_key: keys[index].public_key().to_bytes(),
        endpoint: Some(Endpoint { peer_id: secret.peer_id().to_string(), address: ANY_PORT.into() }),
    };
    let validators = secrets.iter().enumerate().map(validator).collect();
    let registry =
        RegistryConfig { membership: Membership::Fixed { faulty }, validators, rules: Arc::new(NoChanges) };
    Settings {
        network: ConsensusGenesis {
            genesis_hash: Hash([1; 32]),
            params: Params::new(Protocol::Express, 1, 2, 2, 1000).unwrap(),
            schedule: Schedule::new(now.plus_ms(5 * ROUND_MS), ROUND_MS, ROUND_MS).unwrap(),
            faulty,
            require_online,
            connect_bound_rounds: 1,
            keys: keys.iter().map(bls::SecretKey::public_key).collect(),
        },
        epoch_slots: 1000,
        open: None,
        keys: Arc::new(move || vec![key(index)]),
        address_overrides: BTreeMap::new(),
        pinned: Vec::new(),
        network_secret: secrets[index].clone(),
        listen_address: ANY_PORT,
        rpc_address: ANY_PORT,
        rpc_access: Default::default(),
        upload_bits_per_second: 100_000_000,
        chain: ChainConfig {
            chain_id: 1,
            gas_limit: 30_000_000,
            base_fee: 0,
            min_gas_charge_percent: 0,
            allow_unprotected: false,
            timestamp: 0,
            network: Default::default(),
            max_payload_bytes: 1000,
            alloc: BTreeMap::new(),
            registry: Some(registry),
        },
        data_directory: home.path().join("data"),
        home_directory: home.path().into(),
        trust: Arc::new(|| Ok(Default::default())),
        clock_offset_ms: 0,
        attack: None,
    }
}

#[derive(Debug)]
struct NoChanges;

impl ConsensusRules for NoChanges {
    fn proves_possession(&self, _: &[u8; 48], _: alloy_primitives::Address, _: &[u8; 96]) -> bool {
        false
    }

    fn is_peer_id(&self, _: &str) -> bool {
        true
    }

    fn check_size(&self, _: u32, _: u32) -> Result<(), String> {
        Ok(())
    }

    fn first_epoch_after(&self, _: u64) -> u64 {
        0
    }
}

fn wait_for<T>(mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(result) = condition() {
            return result;
        }
        assert!(start.elapsed() < DEADLINE, "the deadline passed");
        thread::sleep(Duration::from_millis(5));
    }
}

fn start(settings: &Settings) -> Result<Node, NodeError> {
    Node::start(settings, Options::default())
}

struct Pair {
    home: TempDir,
    running: Node,
    neighbour: Net,
    thread: JoinHandle<()>,
    events: VecDeque<LinkEvent>,
}

impl Pair {
    fn start(require_online: u32) -> (Self, Connection) {
        let home = tempfile::tempdir().unwrap();
        let theirs = settings(1, &home, 0);
        let ledger = Ledger::open(&home.path().join("neighbour"), theirs.chain.clone()).unwrap();
        let chain = ExecutedChain::open(theirs.replica_config(), ledger.into()).unwrap();
        let mut config = net_config(&theirs, chain.validators(), chain.own_id());
        config.limits.patience = DEADLINE;
        let (neighbour, service) = Net::bind(config, || {}).unwrap();
        let mut settings = settings(0, &home, require_online);
        settings.address_overrides.insert("node-1".into(), neighbour.listen_address.into());
        let (running, thread) = (start(&settings).unwrap(), thread::spawn(|| service.run()));
        let mut pair = Self { home, running, neighbour, thread, events: VecDeque::new() };
        let connection =
            pair.next(|event| if let LinkEvent::Up(connection, _) = event { Some(connection) } else { None });
        (pair, connection)
    }

    fn next<T>(&mut self, pick: impl Fn(LinkEvent) -> Option<T>) -> T {
        wait_for(|| {
            self.events.extend(self.neighbour.inbox().lock().take_lossless());
            std::iter::from_fn(|| self.events.pop_front()).find_map(&pick)
        })
    }

    fn stop(self) {
        self.running.stop().unwrap();
        self.neighbour.stop();
        self.thread.join().unwrap();
    }
}

#[test]
fn proposal_is_on_disk_before_a_neighbour_has_it() {
    let (mut pair, _) = Pair::start(0);
    let slot = pair.next(|event| {
        let LinkEvent::Packet(_, _, bytes) = event else { return None };
        let Packet::Slot(slot, Message::Root(..)) = Packet::decode(&bytes).unwrap() else { return None };
        Some(slot)
    });
    let log = open_signing_log(&pair.home.path().join("data/signing.log"), Hash([1; 32])).unwrap();
    assert!(log.signed_through() >= Some(slot));
    pair.stop();
}

#[test]
fn undecodable_packet_bans_its_sender() {
    let (pair, connection) = Pair::start(0);
    let node = pair.running.view.clone();
    pair.neighbour.send(connection, Class::Rule, vec![0xff; 9].into(), Duration::ZERO);
    // Ticks keep the node from hanging up for silence.
    wait_for(|| {
        pair.neighbour.send(connection, Class::Rule, Packet::Tick(Time(0)).encode(), Duration::ZERO);
        pair.neighbour.inbox().lock().take_lossless().contains(&LinkEvent::Down(connection)).then_some(())
    });
    let banned_in = node.status().slot;
    // A ban lasts 100 rounds, and without one the node would redial within one.
    let status = wait_for(|| Some(node.status()).filter(|status| status.slot > banned_in + 5));
    assert!(status.peers == 0 || status.slot > banned_in + 50);
    pair.stop();
}

#[test]
fn node_that_hears_no_ticks_confirms_nothing_and_names_whom_it_waits_for() {
    let (pair, _) = Pair::start(1);
    let node = pair.running.view.clone();
    let is_waiting = |reason: &String| reason.contains("result for slot 0, so it waits for node-1");
    let status = wait_for(|| Some(node.status()).filter(|status| status.reason.iter().any(is_waiting)));
    assert_eq!((status.state, status.block), (NodeState::Syncing, 0));
    let command = format!("`bcube recover --home {} --restart`", pair.home.path().display());
    assert!(status.reason.unwrap().contains(&command));
    let report = node.slot(0).unwrap();
    assert!(report.outcome == SlotOutcome::Pending && report.reason.iter().any(is_waiting), "{report:?}");
    assert_eq!(node.slot(u64::MAX), None);
    pair.stop();
}

#[test]
fn trust_that_cannot_be_read_is_an_alarm_until_it_can() {
    let (home, answer) =
        (tempfile::tempdir().unwrap(), Arc::new(Mutex::new(Err("it is damaged".to_owned()))));
    let shared = answer.clone();
    let settings = Settings { trust: Arc::new(move || shared.lock().clone()), ..settings(1, &home, 0) };
    let running = start(&settings).unwrap();
    wait_for(|| (running.status().alarms == ["it is damaged"]).then_some(()));
    *answer.lock() = Ok(Default::default());
    wait_for(|| running.status().alarms.is_empty().then_some(()));
    running.stop().unwrap();
}

#[test]
fn node_that_executes_to_another_block_than_its_operator_named_stops() {
    let home = tempfile::tempdir().unwrap();
    let trust = Trust { chain_hash: Some((Slot(1), Hash([9; 32]))), ..Trust::default() };
    let settings = Settings { trust: Arc::new(move || Ok(trust.clone())), ..settings_among(1, 0, &home, 0) };
    let running = start(&settings).unwrap();
    wait_for(|| running.failed().now_or_never());
    assert!(running.view.host.is_stopping(), "the steps end too, whether or not anyone calls `stop`");
    assert!(matches!(running.stop(), Err(NodeError::OtherChain { end: 1, .. })));
}

#[test]
fn a_node_starts_although_a_command_has_its_data_and_its_peer_port_for_a_moment() {
    let home = tempfile::tempdir().unwrap();
    let port = TcpListener::bind("127.0.0.1:0").unwrap();
    let settings = Settings { listen_address: port.local_addr().unwrap(), ..settings(1, &home, 0) };
    let data = DataDirectory::lock(&settings.data_directory).unwrap();
    thread::scope(|scope| {
        let starting = scope.spawn(|| start(&settings));
        let stays_waiting = || {
            thread::sleep(Duration::from_millis(500));
            !starting.is_finished()
        };
        assert!(stays_waiting());
        drop(data);
        assert!(stays_waiting());
        drop(port);
        starting.join().unwrap().unwrap().stop().unwrap();
    });
}

#[test]
fn home_or_port_in_use_and_a_foreign_key_are_named() {
    let (home, other_home) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let running = start(&settings(1, &home, 0)).unwrap();
    let complaint = |settings| start(&settings).err().unwrap().to_string();
    let other = || settings(1, &other_home, 0);
    let taken = running.rpc_address();

    assert!(complaint(settings(1, &home, 0)).contains("data is in use by another node"));
    assert!(
        complaint(Settings { rpc_address: taken, ..other() })
            .contains(&format!("RPC address {taken} is in use"))
    );
    assert!(
        complaint(Settings { listen_address: taken, ..other() })
            .contains(&format!("peer address {taken} is in use"))
    );

    running.stop().unwrap();
    start(&settings(1, &home, 0)).unwrap().stop().unwrap();
}

#[test]
fn member_that_lacks_its_key_is_not_live_and_raises_an_alarm() {
    let home = tempfile::tempdir().unwrap();
    let running = start(&Settings { keys: Arc::new(Vec::new), ..settings(0, &home, 0) }).unwrap();
    let status = wait_for(|| Some(running.status()).filter(|status| !status.alarms.is_empty()));
    assert!(status.state != NodeState::Live && status.alarms[0].contains("not the BLS key"), "{status:?}");
    running.stop().unwrap();
}
