//! The node's process: all of a node but its RPC server.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::{Duration, Instant};
use std::{fs, thread};

use alloy_primitives::{Address, U256};
use bcube_consensus::chain::ConsensusGenesis;
use bcube_consensus::wire::Class;
use bcube_consensus::{Link, Time, ValidatorId};
use bcube_ledger::{GenesisAccount, Ledger, Membership, ValidatorEntry};
use bcube_net::Net;
use bcube_node::parts::{SystemHost, Threads, net_config};
use bcube_node::{DataDirectory, NodeState, Open, Settings};
use bcube_replica::manual::ManualTransport;
use bcube_replica::{
    Arrival, ExecutedChain, Host, Inbox, LinkEvent, Replica, Storage, Task, Transport, Worker,
};
use bcube_spec::{Genesis, Validator};
use tempfile::TempDir;

use super::switch::{Switch, played_connection};
use super::traffic::{Delivery, Heard};
use super::world::{self, FAULTY_MILLIONTHS, FLOODING_LINKS, HONEST_LINKS, LINKS, MALICIOUS, World};
use super::{Wire, wait_for};

/// More than a slot interval, so that a slot starts and one ends.
const MEASURED_ROUNDS: u32 = 10;
const WEI_PER_GWEI: u64 = 1_000_000_000;

/// Stands still but where it is set, until it is let go.
#[derive(Default)]
struct Clock {
    set_ms: AtomicU64,
    let_go: OnceLock<Instant>,
}

impl Clock {
    fn now(&self) -> Time {
        let running_ms = self.let_go.get().map_or(0, |since| since.elapsed().as_millis() as u64);
        Time(self.set_ms.load(Ordering::Relaxed) + running_ms)
    }

    fn set(&self, time: Time) {
        self.set_ms.store(time.0, Ordering::Relaxed);
    }
}

pub(crate) fn run(mut wire: Wire, home: &TempDir) {
    let world = World::new();
    let mut settings = settings(&world, home);
    add_validators(&mut settings);
    for (link, port) in LINKS.zip(wire.receive::<Vec<u16>>()) {
        let peer_id = world::network_secret(world::validator_on(link)).peer_id();
        settings.pinned.push((peer_id, SocketAddr::from(([127, 0, 0, 1], port)).into()));
    }

    let (directory, genesis_hash) = (DataDirectory::lock(home.path()).unwrap(), world.epochs.genesis_hash);
    let ledger = Ledger::open(&directory.ledger(), settings.chain.clone()).unwrap();
    let chain = ExecutedChain::open(settings.replica_config(), ledger.into()).unwrap();
    let (clock, mut threads) = (Arc::<Clock>::default(), Threads::default());
    clock.set(world.start());
    let shared = clock.clone();
    let host = SystemHost::new(move || shared.now());

    let (config, mut service) = (net_config(&settings, chain.validators(), chain.own_id()), None);
    let switch = Arc::new_cyclic(|switch: &Weak<Switch>| {
        let (switch, host) = (switch.clone(), host.clone());
        let played =
            ManualTransport::new(Inbox::new(config.limits.rule_queue_bytes, config.limits.lower_queue_bytes));
        let wake = move || {
            switch.upgrade().inspect(|switch| switch.forward());
            host.wake(Task::Steps);
        };
        let (net, bound) = Net::bind(config, wake).unwrap();
        service = Some(bound);
        Switch { played, net, connections: OnceLock::new() }
    });
    let (journal, log) =
        (directory.journal(genesis_hash).unwrap(), directory.signing_log(genesis_hash).unwrap());
    let replica = Replica::new(
        Storage::new(chain, journal, log, bcube_replica::Archive::in_memory(Default::default()).unwrap()),
        host.clone(),
        switch.clone(),
    )
    .unwrap();
    let node = replica.handle().clone();
    let mut workers: BTreeMap<_, _> = replica.into_workers().collect();
    let mut steps = workers.remove(&Task::Steps).unwrap();
    workers.into_iter().for_each(|(task, worker)| host.spawn(task, worker, &mut threads).unwrap());

    fill_the_pipeline(&mut *steps, &switch.played, &clock, &world, &mut wire);
    let network = move || {
        service.unwrap().run();
        Ok(())
    };
    threads.spawn("network", network).unwrap();
    wire.send(&switch_to_real_connections(&switch));
    clock.let_go.set(Instant::now()).unwrap();
    host.spawn(Task::Steps, steps, &mut threads).unwrap();

    let (started, cpu_before, sent_before) = (Instant::now(), cpu_time(), switch.net.bytes_sent());
    thread::sleep(Duration::from_millis(world.round_ms()) * MEASURED_ROUNDS);
    let seconds = started.elapsed().as_secs_f64();
    println!("slots in flight   {}", world.plan.slots_in_flight);
    println!("slots executed    {}", node.ledger().next_slot());
    println!("share of a core   {:.3}", (cpu_time() - cpu_before).as_secs_f64() / seconds);
    println!("peak memory       {} MB", peak_memory_bytes() / 1_000_000);
    println!("upload            {:.1} Mbps", (switch.net.bytes_sent() - sent_before) as f64 * 8e-6 / seconds);
    println!("late steps        {}", node.totals().late_steps);
    // Otherwise it did less than the setting asks, and the figures are void.
    let status = node.status();
    assert_eq!((status.state, status.reason, status.peers), (NodeState::Live, None, LINKS.len()));
    host.stop();
    switch.net.stop();
    wire.send(&true);
    threads.join().unwrap();
}

/// Without the validators, whose keys take a while to make.
pub(crate) fn settings(world: &World, home: &TempDir) -> Settings {
    let (epochs, setting) = (world.epochs, world.plan.setting);
    let (key, secret) = (world::key(world::secret_of(0)), world::network_secret(0));
    let address = "127.0.0.1:1".parse().unwrap();
    let founder = Validator::new("node-0".into(), Address::ZERO, &key, 1, secret.peer_id(), address);
    let genesis = Genesis::new(1, epochs.schedule, epochs.params, vec![founder], None);
    let settings = Settings::new(genesis, Arc::new(move || vec![key.clone()]), secret, home.path());
    Settings {
        network: ConsensusGenesis {
            genesis_hash: epochs.genesis_hash,
            require_online: 1,
            ..settings.network
        },
        epoch_slots: epochs.epoch_slots,
        open: Some(Open {
            rules: world.rules,
            faulty_millionths: FAULTY_MILLIONTHS,
            trust_period_ms: u64::MAX,
            degree: setting.degree,
            bootstrap: Vec::new(),
            dials_by_dht: false,
            public_address: None,
        }),
        upload_bits_per_second: setting.bandwidth_bps,
        ..settings
    }
}

fn add_validators(settings: &mut Settings) {
    let registry = settings.chain.registry.as_mut().unwrap();
    (registry.membership, registry.validators) = (Membership::Open { minimum_stake: U256::ONE }, Vec::new());
    for id in 0..MALICIOUS.end {
        let owner = Address::right_padding_from(&(id + 1).to_be_bytes());
        let bls_key = world::key(world::secret_of(id)).public_key().to_bytes();
        registry.validators.push(ValidatorEntry {
            name: format!("node-{id}"),
            owner,
            bls_key,
            endpoint: None,
        });
        let balance = U256::from(world::stake(id) * WEI_PER_GWEI);
        settings.chain.alloc.insert(owner, GenesisAccount { balance, ..Default::default() });
    }
}

fn fill_the_pipeline(
    steps: &mut dyn Worker,
    played: &ManualTransport,
    clock: &Clock,
    world: &World,
    wire: &mut Wire,
) {
    let play = |event| played.inbox().lock().push(event).unwrap();
    for link in LINKS {
        let validator = Some(ValidatorId(world::validator_on(link)));
        play(LinkEvent::Up(played_connection(link), Arrival { validator, ..Arrival::default() }));
    }
    let watched = [HONEST_LINKS.start, FLOODING_LINKS.start].map(played_connection);
    for end in world.turns() {
        let sent = played.take_traffic().packets.into_iter().filter(|(to, ..)| watched.contains(to));
        wire.send(
            &sent
                .map(|(to, class, packet)| (to.neighbour.0, class == Class::Rule, packet))
                .collect::<Heard>(),
        );
        for delivery in wire.receive::<Vec<Delivery>>() {
            for link in delivery.links.clone() {
                play(LinkEvent::Packet(played_connection(link), delivery.class(), delivery.packet.clone()));
            }
        }
        while clock.now() < end {
            let idle_ms = steps.pass().unwrap().unwrap().as_millis() as u64;
            clock.set(clock.now().plus_ms(idle_ms).min(end));
        }
    }
    played.take_traffic();
}

/// Returns each link's neighbour.
fn switch_to_real_connections(switch: &Switch) -> Vec<usize> {
    let (mut places, mut connections) = (BTreeMap::<Link, usize>::new(), BTreeMap::new());
    wait_for(|| {
        for event in switch.net.inbox().lock().take_lossless() {
            if let LinkEvent::Up(connection, arrival) | LinkEvent::Shown(connection, arrival) = event
                && let Some(id) = arrival.validator
            {
                connections.insert(connection.neighbour, connection);
                let place = LINKS.map(world::validator_on).position(|it| it == id.0).unwrap();
                places.insert(connection.neighbour, place);
            }
        }
        places.keys().copied().eq(LINKS.map(Link)).then_some(())
    });
    switch.connections.set(connections).unwrap();
    places.into_values().collect()
}

/// Of all threads, in the kernel too.
fn cpu_time() -> Duration {
    const TICK: Duration = Duration::from_millis(10);
    let stat = fs::read_to_string("/proc/self/stat").unwrap();
    let ticks = stat.rsplit_once(')').unwrap().1.split_whitespace().skip(11).take(2);
    TICK * ticks.map(|ticks| ticks.parse::<u32>().unwrap()).sum::<u32>()
}

fn peak_memory_bytes() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    1024 * status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap()
}
