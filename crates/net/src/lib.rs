//! Connections to the neighbours. This layer moves opaque packets, and runs on a thread of its own.

mod channel;
mod clock;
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
mod limits;
mod mesh;
mod names;
mod numbers;
mod overlay;
mod peer_stats;
mod punctuality;
mod reach;
mod record;
mod release;
mod scheduler;
mod secret;
mod shared;
mod socket;
mod stakes;
mod static_peers;
#[cfg(test)]
mod tests;
mod token_bucket;
mod transport;
mod twin;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bcube_consensus::wire::Class;
use bcube_consensus::{Link, ValidatorId};
use bcube_ledger::HostPort;
use bcube_replica::{Connection, Inbox, LinkBudget, Transport, Validators};
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

pub use self::channel::{Channel, ChannelError};
pub use self::clock::wall_clock;
pub use self::config::{Config, Contact, Discovery};
use self::connection::ConnectionError;
pub use self::hello::Hello;
pub use self::limits::Limits;
use self::mesh::{Command, Mesh};
pub use self::peer_stats::Peer;
pub use self::release::Release;
use self::scheduler::{RuleQueueFull, Scheduler};
pub use self::secret::NetworkSecret;
use self::shared::Shared;

/// The other threads' handle on the network. No method waits for a neighbour.
#[derive(Clone)]
pub struct Net {
    shared: Arc<Shared>,
    /// Carries at most one `Close` and one `Ban` for each connection, and each set of validators.
    commands: UnboundedSender<Command>,
    bytes_sent: Arc<AtomicU64>,
    /// As first given.
    upload_bits_per_second: u64,
    /// Only in an open network.
    degree_and_places: Option<(u16, u16)>,
    /// As bound, so its port is never 0.
    pub listen_address: SocketAddr,
}

/// The network's own work, to be run on a thread.
pub struct Service {
    mesh: Mesh,
    commands: UnboundedReceiver<Command>,
    runtime: Runtime,
}

impl Net {
    /// Starts to listen. `wake` is called whenever there is an event to take.
    pub fn bind(mut config: Config, wake: impl Fn() + Send + Sync + 'static) -> io::Result<(Self, Service)> {
        let upload_bits_per_second = config.limits.bandwidth_bytes_per_second.saturating_mul(8);
        let degree_and_places = matches!(config.validators, Validators::Open { .. })
            .then(|| (config.discovery.degree, config.discovery.all_places()));
        config.limits = degree_and_places.into_iter().fold(config.limits, Limits::widened);
        // The one blocking thread checks signatures.
        let runtime =
            tokio::runtime::Builder::new_current_thread().max_blocking_threads(1).enable_all().build()?;
        let bytes_sent = Arc::<AtomicU64>::default();
        let shared = Arc::new(Shared {
            limits: Mutex::new((config.limits, 1)),
            read_bytes_per_second: Arc::default(),
            scheduler: Mutex::new(Scheduler::new(config.limits, Instant::now())),
            scheduler_changed: Notify::new(),
            inbox: Mutex::new(Inbox::new(config.limits.rule_queue_bytes, config.limits.lower_queue_bytes)),
            wake: Box::new(wake),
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
            Self {
                shared,
                commands: sender,
                bytes_sent,
                upload_bits_per_second,
                degree_and_places,
                listen_address,
            },
            Service { mesh, commands, runtime },
        ))
    }

    /// All that was written to TCP sockets, handshakes and encryption included.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    /// The pace of the whole upload: 90% of the bandwidth.
    pub fn upload_budget_bytes_per_second(&self) -> u64 {
        self.shared.limits().upload_bytes_per_second
    }

    /// The listed peers, and the other neighbours.
    pub fn peers(&self) -> Vec<Peer> {
        let peers = self.shared.peers.lock();
        peers.iter().map(|(peer, stats)| Peer { stats: stats.lock().clone(), ..peer.clone() }).collect()
    }

    /// Replaces the pinned peers. One that is no longer pinned loses its link, unless it has a place of its own.
    pub fn set_pinned(&self, pinned: Vec<Contact>) {
        self.command(Command::SetPinned(pinned));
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

impl Transport for Net {
    fn inbox(&self) -> &Mutex<Inbox> {
        &self.shared.inbox
    }

    fn send(&self, to: Connection, class: Class, packet: Bytes, late: Duration) {
        let due = Instant::now().checked_sub(late).unwrap_or_else(Instant::now);
        if let Err(RuleQueueFull) =
            self.shared.schedule(|scheduler| scheduler.enqueue(to, class, packet, due))
        {
            self.command(Command::Close(to, ConnectionError::RuleQueueFull));
        }
    }

    fn take_lateness(&self) -> Option<Duration> {
        self.shared.scheduler.lock().take_lateness(Instant::now())
    }

    fn ban(&self, neighbour: Link, reason: String) {
        self.command(Command::Ban { neighbour, reason });
    }

    fn is_dialling(&self) -> bool {
        self.shared.is_dialling.load(Ordering::Acquire)
    }

    fn set_validators(&self, validators: Validators) {
        self.command(Command::SetValidators(validators));
    }

    fn set_budget(&self, budget: LinkBudget) {
        self.shared.change_limits(|(limits, neighbours)| {
            let usual = Limits::for_budget(budget, self.upload_bits_per_second, *neighbours);
            *limits = self.degree_and_places.into_iter().fold(usual, Limits::widened)
        });
    }

    fn expected_validators(&self) -> Vec<ValidatorId> {
        self.shared.peers.lock().iter().filter_map(|(peer, _)| peer.validator).collect()
    }

    fn degree_and_places(&self) -> Option<(u16, u16)> {
        self.degree_and_places
    }

    fn has_twin(&self) -> bool {
        self.shared.has_twin.load(Ordering::Relaxed)
    }
}

impl Service {
    /// Returns after [`Net::stop`].
    pub fn run(self) {
        self.runtime.block_on(self.mesh.run(self.commands));
    }
}
