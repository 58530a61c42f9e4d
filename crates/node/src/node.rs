//! Starts a node's parts, and stops them again.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use bcube_ledger::{HostPort, Ledger};
use bcube_net::{Net, Service, wall_clock};
use bcube_replica::{ExecutedChain, Host, KeyStore, NodeError, Replica, Status, Storage, Task};
use bcube_rpc::{NodeView, RpcServer};
use bcube_spec::PeerId;
use futures::executor::block_on;
use tracing::{info, warn};

use crate::backup::source::Source;
use crate::home::DataDirectory;
use crate::host::{StopOnDrop, SystemHost};
use crate::net_config::{contacts, net_config};
use crate::patience::once_free;
use crate::pool_log::PoolLog;
use crate::settings::{Options, Settings};
use crate::signer::Role;
use crate::threads::Threads;
use crate::view::View;
use crate::{backup, byzantine, clean_stop};

/// A node that runs on threads of its own. It sets no signal handler. Dropping it stops it.
pub struct Node {
    view: Arc<View>,
    rpc_address: SocketAddr,
    server: Option<RpcServer>,
    threads: Threads,
    /// Last, so that it is held until the ledger has closed.
    directory: DataDirectory,
}

/// In place of the keys in the settings.
pub(crate) struct RemoteKeys {
    pub keys: Arc<dyn KeyStore>,
    pub role: Role,
}

impl Node {
    /// Opens the data directory, binds both ports, and starts the threads. It must not be called from an async
    /// runtime.
    pub fn start(settings: &Settings, options: Options) -> Result<Self, NodeError> {
        Self::start_with(settings, options, None)
    }

    pub(crate) fn start_with(
        settings: &Settings,
        options: Options,
        remote: Option<RemoteKeys>,
    ) -> Result<Self, NodeError> {
        // In this order, an error closes the ledger before it frees the directory.
        let directory = DataDirectory::lock_patiently(&settings.data_directory)?;
        let mut ledger = Ledger::open(&directory.ledger(), settings.chain.clone())?;
        ledger.forget_genesis_accounts();
        let (ledger, mut config) = (Arc::new(ledger), settings.replica_config());
        (config.trusted_names, config.history) = (options.trusted_names, options.history);
        let role = remote.as_ref().map(|remote| remote.role);
        config.keys = remote.map_or(config.keys, |remote| remote.keys);
        if let Some(attack) = &settings.attack {
            config.trust = byzantine::trust_in_victims(settings, attack);
        }
        let chain = ExecutedChain::open(config, ledger.clone())?;

        let offset_ms = settings.clock_offset_ms;
        let host = SystemHost::with_beacon_cores(
            move || wall_clock(offset_ms),
            options.beacon_cores.map_or(1, usize::from),
        );
        let (net, service) = once_free(|| {
            let (woken, mut net_config) =
                (host.clone(), net_config(settings, chain.validators(), chain.own_id()));
            net_config.discovery.places = options.neighbours;
            Net::bind(net_config, move || woken.wake(Task::Steps))
                .map_err(|cause| NodeError::listening("peer", settings.listen_address, cause))
        })?;
        let rpc_error = |cause| NodeError::listening("RPC", settings.rpc_address, cause);
        let rpc_listener = TcpListener::bind(settings.rpc_address).map_err(rpc_error)?;
        let bind = |address| {
            TcpListener::bind(address).map_err(|cause| NodeError::listening("monitoring", address, cause))
        };
        let monitoring = options.monitoring_address.map(bind).transpose()?;

        let genesis_hash = settings.network.genesis_hash;
        let (signing_log, journal) = (directory.signing_log(genesis_hash)?, directory.journal(genesis_hash)?);
        let path = directory.clean_stop_file();
        let clean_stop =
            clean_stop::take(&path, &signing_log).map_err(|cause| NodeError::Disk { path, cause })?;
        let attacker = (settings.attack.as_ref())
            .map(|attack| byzantine::stepper(settings, attack, &chain, ledger.clone(), host.now()));
        let (storage, transport) = (
            Storage::new(chain, journal, signing_log, directory.archive(genesis_hash)?).after(clean_stop),
            Arc::new(net.clone()),
        );
        let replica = match attacker {
            Some(attacker) => Replica::with_stepper(storage, host.clone(), transport, attacker)?,
            None => Replica::new(storage, host.clone(), transport)?,
        };

        let attack = settings.attack.as_ref().map(|attack| attack.kind.to_string());
        let view = Arc::new(View {
            replica: replica.handle().clone(),
            net,
            host,
            attack,
            finalizes_by_proof: options.finalizes_by_proof,
            fee_cap: options.rpc_fee_cap,
            pool_log: PoolLog::open(directory.pool_log_file(), ledger.clone())?,
            config_alarm: Default::default(),
            is_standby: role == Some(Role::Standby),
        });
        let (scheme, access) =
            (if options.rpc_guard.has_tls() { "https" } else { "http" }, settings.rpc_access.clone());
        let server = bcube_rpc::serve_guarded(
            rpc_listener,
            monitoring,
            ledger,
            view.clone(),
            access,
            options.rpc_guard,
        );
        let server = block_on(server).map_err(rpc_error)?;
        let (name, peers, rpc_address) = (view.status().name, view.net.listen_address, server.address());
        info!("{name} is up: validators connect to {peers}, and clients to {scheme}://{rpc_address}");
        if let Some(attack) = &settings.attack {
            warn!("this node is malicious: it runs the attack {} with seed {}", attack.kind, attack.seed);
        }

        let mut node =
            Self { view, rpc_address, server: Some(server), threads: Threads::default(), directory };
        node.spawn(replica, service, settings)?;
        Ok(node)
    }

    fn spawn(&mut self, replica: Replica, network: Service, settings: &Settings) -> Result<(), NodeError> {
        let (host, node) = (self.view.host.clone(), self.view.replica.clone());
        for (task, worker) in replica.into_workers() {
            if settings.attack.is_none() || byzantine::runs(task, settings) {
                host.spawn(task, worker, &mut self.threads)?;
            }
        }
        let guard = StopOnDrop(host.clone());
        self.threads.spawn("network", move || {
            let _guard = guard;
            network.run();
            Ok(())
        })?;
        let directory = settings.data_directory.clone();
        self.threads.spawn("backup", move || {
            let _guard = StopOnDrop(host.clone());
            let source = Source { spec: node.spec(), ledger: node.ledger(), archive: node.archive() };
            backup::socket::serve(&directory, &source, || host.is_stopping());
            Ok(())
        })
    }

    /// Where it serves JSON-RPC. If the settings gave port 0, this has the port that the system chose.
    pub fn rpc_address(&self) -> SocketAddr {
        self.rpc_address
    }

    /// The executed chain and the pool, without the genesis file's accounts in its config. Drop every clone before the data directory is opened again.
    pub fn ledger(&self) -> &Arc<Ledger> {
        self.view.replica.ledger()
    }

    /// As `bcube_status` gives it.
    pub fn status(&self) -> Status {
        self.view.status()
    }

    /// Replaces [`Settings::pinned`].
    pub fn set_pinned(&self, pinned: &[(PeerId, HostPort)]) {
        self.view.net.set_pinned(contacts(pinned));
    }

    /// Returns the one before.
    pub(crate) fn set_config_alarm(&self, alarm: Option<String>) -> Option<String> {
        std::mem::replace(&mut self.view.config_alarm.lock(), alarm)
    }

    pub(crate) fn round(&self) -> Duration {
        Duration::from_millis(self.view.replica.timeline().era_at(self.view.host.now()).round_ms())
    }

    /// Completes once one of its threads has ended with an error, which [`stop`](Self::stop) then returns.
    pub async fn failed(&self) {
        self.threads.any_ended().await;
    }

    /// Stores the slots that are confirmed by now, and waits for the threads. Returns the error that one of them
    /// ended with, if one did.
    pub fn stop(mut self) -> Result<(), NodeError> {
        self.join()
    }

    fn join(&mut self) -> Result<(), NodeError> {
        self.view.host.stop();
        self.view.net.stop();
        let was_serving = self.server.take().is_some();
        let joined = std::mem::take(&mut self.threads).join();
        if was_serving {
            self.view.pool_log.compact();
        }
        if was_serving
            && joined.is_ok()
            && let Err(error) = self.note_clean_stop()
        {
            warn!("{error}; the next start takes longer");
        }
        joined
    }

    fn note_clean_stop(&self) -> Result<(), NodeError> {
        // An attacker signs what no record shows.
        let Some(stop) = self.view.replica.clean_stop().filter(|_| self.view.attack.is_none()) else {
            return Ok(());
        };
        let (log, path) = (
            self.directory.signing_log(self.view.replica.spec().genesis_hash())?,
            self.directory.clean_stop_file(),
        );
        clean_stop::write(&path, stop, &log).map_err(|cause| NodeError::Disk { path, cause })
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if let Err(error) = self.join() {
            tracing::error!("{error}");
        }
    }
}

#[cfg(test)]
mod tests;
