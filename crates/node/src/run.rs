//! Starts a node's parts, and stops them again.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::{ValidatorId, wire};
use bcube_ledger::Ledger;
use futures::executor::block_on;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use crate::doorbell::Doorbell;
use crate::driver::{self, Node, SigningLog};
use crate::home::DataDirectory;
use crate::net::{self, Discovery, Hello, Limits, Member, Net, Validators};
use crate::rpc::{self, RpcServer};
use crate::threads::Threads;
use crate::{NodeError, Settings};

/// Runs a node until SIGINT, SIGTERM or a fatal error. It must not be called from an async runtime.
pub fn run(settings: Settings) -> Result<(), NodeError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build();
    let runtime = runtime.map_err(NodeError::system("an event loop"))?;
    let [mut interrupt, mut terminate] = {
        let _context = runtime.enter();
        let listen = |kind| signal(kind).map_err(NodeError::system("a signal handler"));
        [listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?]
    };

    let running = Running::start(&settings)?;
    runtime.block_on(async {
        tokio::select! {
            _ = interrupt.recv() => info!("stopping on SIGINT"),
            _ = terminate.recv() => info!("stopping on SIGTERM"),
            () = running.threads.any_ended() => {}
        }
    });
    running.stop()
}

struct Running {
    node: Arc<Node>,
    server: RpcServer,
    threads: Threads,
    /// Held until the ledger has closed.
    _directory: DataDirectory,
}

impl Running {
    fn start(settings: &Settings) -> Result<Self, NodeError> {
        let own_id = find_self(settings)?;
        let directory = DataDirectory::lock(&settings.data_directory)?;
        let doorbell = Arc::<Doorbell>::default();
        let (net, net_service) = Net::bind(net_config(settings, own_id), doorbell.clone())
            .map_err(|cause| NodeError::listening("peer", settings.listen_address, cause))?;
        let rpc_error = |cause| NodeError::listening("RPC", settings.rpc_address, cause);
        let rpc_listener = TcpListener::bind(settings.rpc_address).map_err(rpc_error)?;
        let ledger = Arc::new(Ledger::open(&directory.ledger(), settings.chain.clone())?);
        let signing_log = SigningLog::open(&directory.signing_log(), settings.network.genesis_hash)?;
        let journal = directory.journal(settings.network.genesis_hash)?;

        let node = Arc::new(Node::new(settings, own_id, ledger.clone(), journal, net.clone(), doorbell));
        let server = block_on(rpc::serve(rpc_listener, ledger, node.clone())).map_err(rpc_error)?;
        let (name, peers, clients) = (node.name_of(own_id), net.listen_address, server.address());
        info!("{name} is up: validators connect to {peers}, and clients to http://{clients}");
        if let Some(attack) = &settings.attack {
            warn!("this node is malicious: it runs the attack {} with seed {}", attack.kind, attack.seed);
        }

        let mut running = Self { node, server, threads: Threads::default(), _directory: directory };
        let started =
            driver::start(&running.node, settings, signing_log, &mut running.threads).and_then(|()| {
                running.threads.spawn("network", move || {
                    net_service.run();
                    Ok(())
                })
            });
        match started {
            Ok(()) => Ok(running),
            Err(error) => running.stop().and(Err(error)),
        }
    }

    /// Returns the error that a thread ended with, if one did.
    fn stop(self) -> Result<(), NodeError> {
        self.node.stop();
        drop(self.server);
        self.threads.join()
    }
}

fn find_self(settings: &Settings) -> Result<ValidatorId, NodeError> {
    let id =
        settings.network.validator_with(&settings.secret_key.public_key()).ok_or(NodeError::NotAValidator)?;
    let validator = settings.validators.get(id.0 as usize).ok_or(NodeError::NotAValidator)?;
    if validator.peer_id != settings.network_secret.peer_id() {
        return Err(NodeError::WrongNetworkKey { name: validator.printable_name() });
    }
    Ok(id)
}

pub fn net_config(settings: &Settings, own_id: ValidatorId) -> net::Config {
    let members: Vec<_> = (0..)
        .zip(&settings.validators)
        .map(|(index, validator)| Member {
            validator: ValidatorId(index),
            name: validator.printable_name(),
            peer_id: validator.peer_id,
            address: validator.address,
        })
        .collect();

    let (params, schedule) = (&settings.network.params, &settings.network.schedule);
    let slots_in_flight = (u64::from(params.steps()) * schedule.round_ms()).div_ceil(schedule.slot_ms());
    // A step sends one leaf at most, and this size has room for the roots beside it.
    let step_bytes = wire::max_consensus_packet_bytes(params);
    let limits = Limits::new(
        settings.upload_bits_per_second,
        Duration::from_millis(schedule.round_ms()),
        members.len().saturating_sub(1),
        step_bytes.max(driver::GOSSIP_PACKET_BYTES),
        step_bytes.saturating_mul(slots_in_flight as usize),
    );
    net::Config {
        secret: settings.network_secret.clone(),
        listen_address: settings.listen_address,
        listed_address: settings.validators.get(own_id.0 as usize).map(|own| own.address),
        validators: Validators::Fixed(members),
        address_overrides: Default::default(),
        pinned: Vec::new(),
        discovery: Discovery::default(),
        hello: Hello { version: wire::VERSION, genesis_hash: settings.network.genesis_hash.0.into() },
        limits,
    }
}

#[cfg(test)]
pub mod tests;
