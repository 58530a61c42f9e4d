//! Runs consensus against the clock, the network and the ledger.
//!
//! The step thread owns the rules, and hands all slow work to other threads. The syncer stores results and
//! catches up, the executor executes them, the builder makes blocks, one thread admits and spreads
//! transactions, one writes the signing log in advance, and with `open` validators one mines.

mod accomplice;
mod archive;
mod builder;
mod clocks;
mod executor;
mod gossip;
mod health;
mod history;
mod log_ahead;
mod machine;
mod mailbox;
mod members;
mod miner;
mod monitor;
mod overview;
#[cfg(test)]
mod paper;
#[cfg(test)]
mod seats_tests;
mod signing_log;
mod steps;
mod tally;
#[cfg(test)]
mod tests;
mod view;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bcube_consensus::chain::epochs::Epochs;
use bcube_consensus::chain::{ConsensusGenesis, EngineConfig, Resume};
use bcube_consensus::{Link, Outgoing, Slot, Time, ValidatorId};
use bcube_ledger::Ledger;
use parking_lot::Mutex;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use self::clocks::Clocks;
pub use self::gossip::PACKET_BYTES as GOSSIP_PACKET_BYTES;
use self::health::Health;
use self::machine::Machine;
pub use self::members::{Members, Snapshots};
pub use self::signing_log::SigningLog;
use self::steps::Steps;
use self::tally::Tally;
use crate::clock::wall_clock;
use crate::doorbell::Doorbell;
use crate::net::{Connection, Net};
use crate::threads::Threads;
use crate::{Journal, NodeError, Settings};

/// A genesis file with `fixed` validators names none, so they get the default of `open` ones.
const FIXED_TRUST_PERIOD_MS: u64 = 14 * 86_400_000;

type Clock = Arc<dyn Fn() -> Time + Send + Sync>;

/// What the driver's threads and the RPC server share.
pub struct Node {
    network: ConsensusGenesis,
    setup: EngineConfig,
    members: Members,
    peer_id: String,
    attack: Option<String>,
    home_directory: PathBuf,
    clock_offset_ms: i64,
    ledger: Arc<Ledger>,
    journal: Journal,
    net: Net,
    /// Wakes the step thread.
    doorbell: Arc<Doorbell>,
    /// The connections that consensus knows of. Only the step thread changes them.
    connections: Mutex<BTreeMap<Link, Connection>>,
    /// The validator that each of them has shown itself to be.
    neighbours: Mutex<BTreeMap<Link, ValidatorId>>,
    candidate: Mutex<Option<miner::Candidate>>,
    /// Blocks that wait only for the executor.
    backlog: AtomicUsize,
    /// The head, as last read for a status.
    last_head: AtomicU64,
    health: Mutex<Health>,
    clocks: Mutex<Clocks>,
    tally: Mutex<Tally>,
    step_lateness: Histogram,
    started: Instant,
    stopping: AtomicBool,
}

pub fn start(
    node: &Arc<Node>,
    settings: &Settings,
    signing_log: SigningLog,
    epochs: Epochs<Snapshots>,
    threads: &mut Threads,
) -> Result<(), NodeError> {
    let offset_ms = settings.clock_offset_ms;
    let steps =
        prepare(node, settings, signing_log, epochs, Arc::new(move || wall_clock(offset_ms)), threads)?;
    threads.spawn("steps", || steps.run())
}

/// Starts the other threads. They end when the result drops its handles on them.
fn prepare(
    node: &Arc<Node>,
    settings: &Settings,
    signing_log: SigningLog,
    epochs: Epochs<Snapshots>,
    clock: Clock,
    threads: &mut Threads,
) -> Result<Steps, NodeError> {
    // A restart may skip slots that are yet to come. To witness one would contradict it.
    let given = (settings.trust)()
        .unwrap_or_default()
        .spans
        .into_iter()
        .filter_map(|span| span.slots.end.0.checked_sub(1));
    let signed_through = given.map(Slot).chain(signing_log.signed_through()).max();
    let resume = Resume { next_slot: Slot(node.ledger.next_slot()), signed_through };
    let signing_log = Arc::new(signing_log);
    let is_honest = settings.attack.is_none();
    let follows = is_honest || settings.open.is_some();
    let history = follows.then(|| history::spawn(node.clone(), settings, epochs, clock.clone(), threads));
    let miner =
        (is_honest && settings.open.is_some()).then(|| miner::spawn(node.clone(), clock.clone(), threads));
    Ok(Steps {
        history: history.transpose()?,
        miner: miner.transpose()?,
        builder: builder::spawn(node.clone(), threads)?,
        gossip: gossip::spawn(node.clone(), threads)?,
        log_ahead: log_ahead::spawn(signing_log.clone(), &node.network, threads)?,
        machine: Machine::new(settings, node, resume, clock()),
        wakeup: clock(),
        is_dialling: true,
        node: node.clone(),
        clock,
        signing_log,
        output: Default::default(),
    })
}

impl Node {
    pub fn new(
        settings: &Settings,
        members: Members,
        ledger: Arc<Ledger>,
        journal: Journal,
        net: Net,
        doorbell: Arc<Doorbell>,
    ) -> Self {
        Self {
            network: settings.network.clone(),
            setup: EngineConfig {
                require_online: settings.network.require_online,
                trust_period_ms: Some(
                    settings.open.as_ref().map_or(FIXED_TRUST_PERIOD_MS, |open| open.trust_period_ms),
                ),
                roster: members.roster.clone(),
                ..settings.network.setup()
            },
            members,
            peer_id: settings.network_secret.peer_id().to_string(),
            neighbours: Mutex::default(),
            candidate: Mutex::default(),
            attack: settings.attack.as_ref().map(|attack| attack.kind.to_string()),
            home_directory: settings.home_directory.clone(),
            clock_offset_ms: settings.clock_offset_ms,
            ledger,
            journal,
            net,
            doorbell,
            connections: Mutex::default(),
            backlog: AtomicUsize::new(0),
            last_head: AtomicU64::new(0),
            health: Mutex::default(),
            clocks: Mutex::new(Clocks::new(settings.network.schedule.round_ms() / 2)),
            tally: Mutex::default(),
            step_lateness: Histogram::new(exponential_buckets(0.001, 2.0, 15)),
            started: Instant::now(),
            stopping: AtomicBool::new(false),
        }
    }

    /// Makes every thread end. The slots that are confirmed by now are still stored.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        self.doorbell.ring();
        self.net.stop();
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub fn name_of(&self, id: ValidatorId) -> String {
        self.members.name_of(id)
    }

    pub fn own_name(&self) -> String {
        self.members.own_id().map_or_else(|| "a node that is no validator".into(), |id| self.name_of(id))
    }

    /// For a thread that keeps its own list of connections.
    fn send_on(&self, connections: &BTreeMap<Link, Connection>, sends: Vec<Outgoing>) {
        for outgoing in sends {
            let bytes = outgoing.packet.encode();
            for connection in outgoing.to.iter().filter_map(|link| connections.get(&link)) {
                self.net.send(*connection, outgoing.class, bytes.clone());
            }
        }
    }

    fn round(&self) -> Duration {
        Duration::from_millis(self.network.schedule.round_ms())
    }
}

fn random_bytes() -> Result<[u8; 32], NodeError> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)
        .map_err(|error| std::io::Error::other(error.to_string()))
        .map_err(NodeError::system("random bytes"))?;
    Ok(bytes)
}
