//! Connections to the neighbours. This layer moves opaque packets, and runs on a thread of its own.

mod config;
mod connection;
mod dht;
mod directory;
mod frame;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod gate;
mod handler;
mod hello;
mod inbox;
mod limits;
mod mesh;
mod names;
mod numbers;
mod overlay;
mod pace;
mod punctuality;
mod reach;
mod record;
mod roster;
mod scheduler;
mod socket;
#[cfg(test)]
mod tests;
mod transport;
mod twin;
mod vitals;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bcube_consensus::Link;
use bcube_consensus::wire::Class;
use bcube_ledger::HostPort;
use bytes::Bytes;
use libp2p::swarm::ConnectionId;
use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

pub use self::config::{Config, Contact, Discovery, Member, Stakes, Validators};
use self::connection::ConnectionError;
pub use self::hello::Hello;
pub use self::inbox::{Arrival, Event};
use self::inbox::{Inbox, InboxFull};
pub use self::limits::{Limits, queued_bytes};
use self::mesh::Mesh;
use self::scheduler::{RuleQueueFull, Scheduler};
pub use self::vitals::Peer;
use self::vitals::PeerStats;
use crate::doorbell::Doorbell;

/// One connection to one neighbour. The next one to that neighbour differs from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Connection {
    pub neighbour: Link,
    id: ConnectionId,
}

#[cfg(test)]
impl Connection {
    pub fn for_test(neighbour: u16, id: usize) -> Self {
        Self { neighbour: Link(neighbour), id: ConnectionId::new_unchecked(id) }
    }
}

/// The other threads' handle on the network. No method waits for a neighbour.
#[derive(Clone)]
pub struct Net {
    shared: Arc<Shared>,
    /// Carries at most one `Close` and one `Ban` for each connection, and each set of validators.
    commands: UnboundedSender<Command>,
    bytes_sent: Arc<AtomicU64>,
    pub listen_address: SocketAddr,
}

/// The network's own work, to be run on a thread.
pub struct Service {
    mesh: Mesh,
    commands: UnboundedReceiver<Command>,
    runtime: Runtime,
}

enum Command {
    Close(Connection, ConnectionError),
    Ban { neighbour: Link, reason: String },
    SetValidators(Validators),
    Stop,
}

struct Shared {
    /// As first given. What depends on the number of neighbours is in the scheduler and the next field.
    limits: Limits,
    read_bytes_per_second: Arc<AtomicU64>,
    scheduler: Mutex<Scheduler>,
    scheduler_changed: Notify,
    inbox: Mutex<Inbox>,
    doorbell: Arc<Doorbell>,
    has_twin: AtomicBool,
    is_dialling: AtomicBool,
    /// Each with the vitals that its connection keeps up to date.
    peers: Mutex<Vec<(Peer, Arc<Mutex<PeerStats>>)>>,
    clock_offset_ms: i64,
}

impl Net {
    /// Starts to listen. `doorbell` rings whenever there is an event to take.
    pub fn bind(config: Config, doorbell: Arc<Doorbell>) -> io::Result<(Self, Service)> {
        // The one blocking thread checks signatures.
        let runtime =
            tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).enable_all().build()?;
        let bytes_sent = Arc::<AtomicU64>::default();
        let shared = Arc::new(Shared {
            limits: config.limits,
            read_bytes_per_second: Arc::default(),
            scheduler: Mutex::new(Scheduler::new(config.limits, Instant::now())),
            scheduler_changed: Notify::new(),
            inbox: Mutex::new(Inbox::new(config.limits)),
            doorbell,
            has_twin: AtomicBool::new(false),
            is_dialling: AtomicBool::new(true),
            peers: Mutex::default(),
            clock_offset_ms: config.clock_offset_ms,
        });
        let (swarm, listen_address) = {
            let _context = runtime.enter();
            transport::listen(&config, shared.read_bytes_per_second.clone(), bytes_sent.clone())?
        };
        let own_address = config.listed_address.as_ref().and_then(HostPort::ip).unwrap_or(listen_address);
        let mesh = Mesh::new(swarm, config, own_address, shared.clone())?;
        let (sender, commands) = unbounded_channel();
        Ok((
            Self { shared, commands: sender, bytes_sent, listen_address },
            Service { mesh, commands, runtime },
        ))
    }

    /// Says who the validators are from now on. Links come and go to match.
    pub fn set_validators(&self, validators: Validators) {
        self.command(Command::SetValidators(validators));
    }

    /// All that has come since the last call, in order, but for the best-effort packets.
    pub fn take_lossless(&self) -> Vec<Event> {
        self.shared.inbox.lock().take_lossless()
    }

    /// One best-effort packet, of each neighbour in turn. Its connection's `Up` has been taken.
    pub fn take_best_effort(&self) -> Option<(Connection, Class, Bytes)> {
        self.shared.inbox.lock().take_best_effort()
    }

    pub fn has_best_effort(&self) -> bool {
        self.shared.inbox.lock().has_best_effort()
    }

    /// Hands a packet back, to wait its turn as one of the best-effort `class`.
    pub fn put_off(&self, connection: Connection, class: Class, packet: Bytes) {
        self.shared.inbox.lock().push_best_effort(connection, class, packet);
    }

    /// A rule's packet arrives, or else no later one does and the connection goes down. Others may be lost.
    pub fn send(&self, connection: Connection, class: Class, packet: Bytes) {
        self.send_due(connection, class, packet, Instant::now());
    }

    /// Sends a packet that should have left at `due`, which is when its lateness counts from.
    pub fn send_due(&self, connection: Connection, class: Class, packet: Bytes, due: Instant) {
        if let Err(RuleQueueFull) =
            self.shared.schedule(|scheduler| scheduler.enqueue(connection, class, packet, due))
        {
            self.command(Command::Close(connection, ConnectionError::RuleQueueFull));
        }
    }

    /// If this node has made a rule's packet too late since the last call: how long after it was due.
    pub fn take_lateness(&self) -> Option<Duration> {
        self.shared.scheduler.lock().take_lateness(Instant::now())
    }

    /// Closes the neighbour's connection, and refuses it for a while.
    pub fn ban(&self, neighbour: Link, reason: String) {
        self.command(Command::Ban { neighbour, reason });
    }

    /// All that was written to TCP sockets, handshakes and encryption included.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    pub fn upload_budget_bytes_per_second(&self) -> u64 {
        self.shared.limits.upload_bytes_per_second
    }

    /// The listed peers, and the other neighbours.
    pub fn peers(&self) -> Vec<Peer> {
        let peers = self.shared.peers.lock();
        peers.iter().map(|(peer, vitals)| Peer { vitals: vitals.lock().clone(), ..peer.clone() }).collect()
    }

    /// Whether another node with this node's network key has shown itself lately.
    pub fn has_twin(&self) -> bool {
        self.shared.has_twin.load(Ordering::Relaxed)
    }

    /// Whether a dial that was made at the start has neither succeeded nor failed. Once this is false, the `Up`
    /// of each that succeeded has been delivered.
    pub fn is_dialling(&self) -> bool {
        self.shared.is_dialling.load(Ordering::Acquire)
    }

    /// Makes [`Service::run`] return.
    pub fn stop(&self) {
        self.command(Command::Stop);
    }

    fn command(&self, command: Command) {
        // A service that has stopped has no connections left to act on.
        let _ = self.commands.send(command);
    }
}

impl Service {
    pub fn run(self) {
        self.runtime.block_on(self.mesh.run(self.commands));
    }
}

impl Shared {
    fn share_among(&self, neighbours: usize) {
        let limits = self.limits.shared_among(neighbours);
        self.read_bytes_per_second.store(limits.read_bytes_per_second, Ordering::Relaxed);
        self.schedule(|scheduler| scheduler.set_window(limits.window_bytes));
    }

    fn schedule<T>(&self, change: impl FnOnce(&mut Scheduler) -> T) -> T {
        let result = change(&mut self.scheduler.lock());
        self.scheduler_changed.notify_one();
        result
    }

    fn deliver(&self, event: Event) -> Result<(), InboxFull> {
        self.inbox.lock().push(event)?;
        self.doorbell.ring();
        Ok(())
    }
}
