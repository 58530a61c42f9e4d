//! Starts a node's parts, and stops them again.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::ValidatorId;
use bcube_consensus::wire::{self, Sizes};
use bcube_ledger::Ledger;
use futures::executor::block_on;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use crate::doorbell::Doorbell;
use crate::driver::{self, Members, Node, SigningLog};
use crate::home::DataDirectory;
use crate::net::{self, Contact, Discovery, Hello, Limits, Net, Validators, queued_bytes};
use crate::rpc::{self, RpcServer};
use crate::threads::Threads;
use crate::trusted_names::TrustedNames;
use crate::{NodeError, Options, Settings, backup};

/// Two roots, the seal and a certificate, each of the last two with its aggregate.
const MESSAGES_PER_STEP: usize = 6;

/// Runs a node until SIGINT, SIGTERM or a fatal error. It must not be called from an async runtime.
pub fn run(settings: Settings) -> Result<(), NodeError> {
    run_with(settings, Options::default())
}

/// As [`run`], with more choices.
pub fn run_with(mut settings: Settings, options: Options) -> Result<(), NodeError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build();
    let runtime = runtime.map_err(NodeError::system("an event loop"))?;
    let [mut interrupt, mut terminate] = {
        let _context = runtime.enter();
        let listen = |kind| signal(kind).map_err(NodeError::system("a signal handler"));
        [listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?]
    };

    let storage = Storage::open(&settings)?;
    let names = options.trusted_names.map(|source| TrustedNames::new(source, &settings, &storage.ledger));
    if let Some(names) = names.clone() {
        settings.trust = names.add_to(settings.trust);
    }
    let running = Running::start_on(storage, &settings, names)?;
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

struct Storage {
    ledger: Arc<Ledger>,
    directory: DataDirectory,
}

impl Storage {
    fn open(settings: &Settings) -> Result<Self, NodeError> {
        let directory = DataDirectory::lock(&settings.data_directory)?;
        Ok(Self { ledger: Arc::new(Ledger::open(&directory.ledger(), settings.chain.clone())?), directory })
    }
}

impl Running {
    #[cfg(test)]
    fn start(settings: &Settings) -> Result<Self, NodeError> {
        Self::start_on(Storage::open(settings)?, settings, None)
    }

    fn start_on(
        storage: Storage,
        settings: &Settings,
        names: Option<Arc<TrustedNames>>,
    ) -> Result<Self, NodeError> {
        // In this order, an error closes the ledger before it frees the directory.
        let Storage { directory, ledger } = storage;
        let (mut members, epochs) = Members::open(settings, ledger.clone())?;
        members.trusted_names = names;
        let doorbell = Arc::<Doorbell>::default();
        let (net, net_service) =
            Net::bind(net_config(settings, members.for_network(), members.own_id()), doorbell.clone())
                .map_err(|cause| NodeError::listening("peer", settings.listen_address, cause))?;
        let rpc_error = |cause| NodeError::listening("RPC", settings.rpc_address, cause);
        let rpc_listener = TcpListener::bind(settings.rpc_address).map_err(rpc_error)?;
        let signing_log = SigningLog::open(&directory.signing_log(), settings.network.genesis_hash)?;
        let journal = directory.journal(settings.network.genesis_hash)?;

        let node = Arc::new(Node::new(settings, members, ledger.clone(), journal, net.clone(), doorbell));
        let server =
            block_on(rpc::serve(rpc_listener, ledger.clone(), node.clone(), settings.rpc_access.clone()))
                .map_err(rpc_error)?;
        let (name, peers, clients) = (node.own_name(), net.listen_address, server.address());
        info!("{name} is up: validators connect to {peers}, and clients to http://{clients}");
        if let Some(attack) = &settings.attack {
            warn!("this node is malicious: it runs the attack {} with seed {}", attack.kind, attack.seed);
        }

        let mut running = Self { node, server, threads: Threads::default(), _directory: directory };
        let started = driver::start(&running.node, settings, signing_log, epochs, &mut running.threads)
            .and_then(|()| {
                running.threads.spawn("network", move || {
                    net_service.run();
                    Ok(())
                })
            })
            .and_then(|()| {
                let (node, directory) = (running.node.clone(), settings.data_directory.clone());
                running.threads.spawn("backup", move || {
                    backup::socket::serve(&directory, &ledger, || node.is_stopping());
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

pub fn net_config(settings: &Settings, validators: Validators, own_id: Option<ValidatorId>) -> net::Config {
    let (params, schedule) = (&settings.network.params, &settings.network.schedule);
    let (neighbours, listed_address) = match (&settings.open, &validators) {
        (Some(open), _) => (open.degree.into(), open.public_address.map(Into::into)),
        (None, Validators::Fixed(members)) => {
            let own = members.iter().rfind(|member| Some(member.validator) == own_id);
            let address =
                own.map(|own| settings.address_overrides.get(&own.name).unwrap_or(&own.address).clone());
            (settings.network.keys.len().saturating_sub(1), address)
        }
        (None, Validators::Open { .. }) => (0, None),
    };
    // `fixed` validators may enlarge the committee, so their queues get room to spare.
    let slots_in_flight = (u64::from(params.steps()) * schedule.round_ms()).div_ceil(schedule.slot_ms());
    let slots_in_flight = if settings.open.is_some() {
        slots_in_flight
    } else {
        slots_in_flight.max((settings.epoch_slots / 2).min(4 * slots_in_flight))
    };
    let step_bytes =
        (Sizes::Wire.link_step_bits(params) / 8) as usize + MESSAGES_PER_STEP * queued_bytes(&[]);
    let limits = Limits::new(
        settings.upload_bits_per_second,
        Duration::from_millis(schedule.round_ms()),
        neighbours,
        wire::max_consensus_packet_bytes(params).max(driver::GOSSIP_PACKET_BYTES),
        step_bytes.saturating_mul(slots_in_flight as usize),
    );
    net::Config {
        secret: settings.network_secret.clone(),
        listen_address: settings.listen_address,
        listed_address,
        validators,
        address_overrides: settings.address_overrides.clone(),
        pinned: settings
            .pinned
            .iter()
            .cloned()
            .map(|(peer_id, address)| Contact { peer_id, address })
            .collect(),
        discovery: settings.open.as_ref().map_or_else(Discovery::default, |open| Discovery {
            degree: open.degree,
            bootstrap: open.bootstrap.clone(),
            dials_by_dht: open.dials_by_dht,
        }),
        hello: Hello { version: wire::VERSION, genesis_hash: settings.network.genesis_hash.0.into() },
        limits,
        clock_offset_ms: settings.clock_offset_ms,
    }
}

#[cfg(test)]
pub mod tests;
