//! The node's process: all of a node but its RPC server.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{fs, thread};

use alloy_primitives::{Address, U256};
use bcube_consensus::chain::ConsensusGenesis;
use bcube_consensus::wire::Class;
use bcube_consensus::{Link, Time, ValidatorId};
use bcube_ledger::{GenesisAccount, Ledger, Membership, ValidatorEntry};
use tempfile::TempDir;

use super::Wire;
use super::traffic::{Delivery, Heard};
use super::world::{self, FAULTY_MILLIONTHS, FLOODING_LINKS, HONEST_LINKS, LINKS, MALICIOUS, World};
use crate::doorbell::Doorbell;
use crate::driver::mailbox::Input;
use crate::driver::steps::Steps;
use crate::driver::{Members, Node, SigningLog, prepare};
use crate::net::{Arrival, Connection, Event, Net};
use crate::run::net_config;
use crate::run::tests::{settings_among, wait_for};
use crate::threads::Threads;
use crate::{Journal, NodeState, Open, Settings};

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

pub fn run(mut wire: Wire, home: &TempDir) {
    let world = World::new();
    let mut settings = settings(&world, home);
    add_validators(&mut settings);
    for (link, port) in LINKS.zip(wire.receive::<Vec<u16>>()) {
        let peer_id = world::network_secret(world::validator_on(link)).peer_id();
        settings.pinned.push((peer_id, SocketAddr::from(([127, 0, 0, 1], port)).into()));
    }

    let (file, genesis_hash) = (|name| home.path().join(name), world.charter.genesis_hash);
    let ledger = Arc::new(Ledger::open(&file("ledger"), settings.chain.clone()).unwrap());
    let (members, epochs) = Members::open(&settings, ledger.clone()).unwrap();
    let doorbell = Arc::<Doorbell>::default();
    let config = net_config(&settings, members.for_network(), members.own_id());
    let (net, service) = Net::bind(config, doorbell.clone()).unwrap();
    let journal = Journal::open(&file("journal"), genesis_hash).unwrap();
    let node = Arc::new(Node::new(&settings, members, ledger, journal, net, doorbell));
    let (clock, mut threads) = (Arc::<Clock>::default(), Threads::default());
    clock.set(world.start());
    let (log, shared) = (SigningLog::open(&file("log"), genesis_hash).unwrap(), clock.clone());
    let mut steps =
        prepare(&node, &settings, log, epochs, Arc::new(move || shared.now()), &mut threads).unwrap();

    fill_the_pipeline(&mut steps, &clock, &world, &mut wire);
    let network = move || {
        service.run();
        Ok(())
    };
    threads.spawn("network", network).unwrap();
    wire.send(&swap_in_real_connections(&steps));
    clock.let_go.set(Instant::now()).unwrap();
    threads.spawn("steps", || steps.run()).unwrap();

    let (started, cpu_before, sent_before) = (Instant::now(), cpu_time(), node.net.bytes_sent());
    thread::sleep(node.round() * MEASURED_ROUNDS);
    let seconds = started.elapsed().as_secs_f64();
    println!("slots in flight   {}", world.plan.slots_in_flight);
    println!("slots executed    {}", node.ledger.next_slot());
    println!("share of a core   {:.3}", (cpu_time() - cpu_before).as_secs_f64() / seconds);
    println!("peak memory       {} MB", peak_memory_bytes() / 1_000_000);
    println!("upload            {:.1} Mbps", (node.net.bytes_sent() - sent_before) as f64 * 8e-6 / seconds);
    println!("late steps        {}", node.tally.lock().totals.late_steps);
    // Otherwise it did less than the setting asks, and the figures are void.
    assert_eq!(
        (node.state(clock.now()), node.connections.lock().len()),
        ((NodeState::Live, None), LINKS.len())
    );
    node.stop();
    wire.send(&true);
    threads.join().unwrap();
}

/// Without the validators, whose keys take a while to make.
pub fn settings(world: &World, home: &TempDir) -> Settings {
    let (charter, setting) = (world.charter, world.plan.setting);
    let mut settings = settings_among(1, 0, home, 1);
    settings.chain.max_payload_bytes = setting.block_bytes as usize;
    Settings {
        network: ConsensusGenesis {
            genesis_hash: charter.genesis_hash,
            params: charter.params,
            schedule: charter.schedule,
            connect_bound_rounds: 4,
            ..settings.network
        },
        epoch_slots: charter.epoch_slots,
        open: Some(Open {
            rules: world.rules,
            faulty_millionths: FAULTY_MILLIONTHS,
            trust_period_ms: u64::MAX,
            degree: setting.degree,
            bootstrap: Vec::new(),
            dials_by_dht: false,
            public_address: None,
        }),
        keys: Arc::new(|| vec![world::key(world::secret_of(0))]),
        network_secret: world::network_secret(0),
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

fn fill_the_pipeline(steps: &mut Steps, clock: &Clock, world: &World, wire: &mut Wire) {
    let net = steps.node.net.clone();
    // No real connection gets so high an id.
    let connection = |link| Connection::for_test(link, usize::MAX - usize::from(link));
    for link in LINKS {
        let validator = Some(ValidatorId(world::validator_on(link)));
        net.play(Event::Up(connection(link), Arrival { validator, ..Arrival::default() }));
    }
    let watched = [HONEST_LINKS.start, FLOODING_LINKS.start].map(connection);
    for end in world.turns() {
        let sent = net.take_sent_and_keep_only(&watched).into_iter();
        wire.send(
            &sent
                .map(|(to, class, packet)| (to.neighbour.0, class == Class::Rule, packet))
                .collect::<Heard>(),
        );
        for delivery in wire.receive::<Vec<Delivery>>() {
            for link in delivery.links.clone() {
                net.play(Event::Packet(connection(link), delivery.class(), delivery.packet.clone()));
            }
        }
        while clock.now() < end {
            let idle_ms = steps.pass().unwrap().as_millis() as u64;
            clock.set(clock.now().plus_ms(idle_ms).min(end));
        }
    }
    net.take_sent_and_keep_only(&[]);
}

/// Consensus is not told, or it would send the state of every slot again. Returns each link's neighbour.
fn swap_in_real_connections(steps: &Steps) -> Vec<usize> {
    let mut places = BTreeMap::<Link, usize>::new();
    wait_for(|| {
        for event in steps.node.net.take_lossless() {
            if let Event::Up(connection, arrival) | Event::Shown(connection, arrival) = event
                && let Some(id) = arrival.validator
            {
                steps.node.connections.lock().insert(connection.neighbour, connection);
                steps.history.as_ref().unwrap().tell(Input::Up(connection, arrival)).unwrap();
                places.insert(
                    connection.neighbour,
                    LINKS.map(world::validator_on).position(|it| it == id.0).unwrap(),
                );
            }
        }
        places.keys().copied().eq(LINKS.map(Link)).then_some(())
    });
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
