//! Runs a node until it is told to stop. Meanwhile it follows the operator's changes, and the signer's lease.

use std::net::SocketAddr;
use std::time::Duration;

use bcube_ledger::HostPort;
use bcube_net::NetworkSecret;
use bcube_replica::NodeError;
use bcube_spec::PeerId;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{MissedTickBehavior, interval};
use tracing::{error, info};

use crate::home::DataDirectory;
use crate::node::{Node, RemoteKeys};
use crate::settings::{Options, Settings};
use crate::signer::{RemoteSigner, Role, SignerContact};

const RELOAD_INTERVAL: Duration = Duration::from_secs(1);
const ROLE_INTERVAL: Duration = Duration::from_millis(100);

/// Reads what the operator may change while the node runs. It updates [`Options::rpc_guard`] itself, and gives the
/// pinned peers, and what it could not read, for an alarm.
pub type Reload = Box<dyn FnMut() -> (Vec<(PeerId, HostPort)>, Option<String>)>;

/// What only [`supervise`] does for a node. Start from the default.
#[derive(Default)]
#[non_exhaustive]
pub struct Supervision {
    /// It takes the place of [`Settings::keys`].
    pub signer: Option<SignerContact>,
    /// Called every second, and on SIGHUP.
    pub reload: Option<Reload>,
    /// Called once the node serves JSON-RPC at this address.
    pub on_start: Option<Box<dyn Fn(SocketAddr)>>,
}

/// Runs a node until SIGINT, SIGTERM or a fatal error. It must not be called from an async runtime.
pub fn run(settings: Settings) -> Result<(), NodeError> {
    run_with(settings, Options::default())
}

/// As [`run`], with more choices.
pub fn run_with(settings: Settings, options: Options) -> Result<(), NodeError> {
    supervise(settings, options, Supervision::default())
}

/// As [`run_with`]. With a signer, the node stops and starts within this process whenever it gains or loses the lease.
pub fn supervise(
    mut settings: Settings,
    options: Options,
    supervision: Supervision,
) -> Result<(), NodeError> {
    let Supervision { signer, reload, on_start } = supervision;
    let (runtime, signals) = event_loop()?;
    let hangup = reload.is_some().then(|| listen(&runtime, SignalKind::hangup())).transpose()?;
    let mut watch = Watch { signals, hangup, reload, pinned: settings.pinned.clone() };
    let announce = |node: &Node| on_start.iter().for_each(|tell| tell(node.rpc_address()));
    let Some(contact) = signer else {
        let node = Node::start(&settings, options)?;
        announce(&node);
        // They may hold a million accounts.
        drop(settings);
        runtime.block_on(watch.until(&node, || false));
        return node.stop();
    };

    // A second node in this home must fail before it asks for the lease.
    let machine_id = DataDirectory::lock_patiently(&settings.data_directory)?.machine_id()?;
    let (validators_secret, standby_secret) = (settings.network_secret.clone(), standby_secret(&contact)?);
    let round = Duration::from_millis(settings.network.schedule.round_ms());
    let signer = RemoteSigner::connect(
        contact,
        &machine_id,
        validators_secret.clone(),
        settings.network.genesis_hash,
        round,
    )?;
    loop {
        let role = signer.role();
        settings.network_secret =
            if role == Role::Standby { &standby_secret } else { &validators_secret }.clone();
        settings.pinned.clone_from(&watch.pinned);
        let node = Node::start_with(
            &settings,
            options.clone(),
            Some(RemoteKeys { keys: signer.keys_for(role), role }),
        )?;
        announce(&node);
        let has_new_role = runtime.block_on(watch.until(&node, || {
            signer.set_round(node.round());
            signer.role() != role
        }));
        node.stop()?;
        if !has_new_role {
            return Ok(());
        }
    }
}

/// A node without one of its own takes a key that no peer admits.
fn standby_secret(contact: &SignerContact) -> Result<NetworkSecret, NodeError> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).map_err(|error| NodeError::system("random bytes")(error.into()))?;
    Ok(contact.standby_secret.clone().unwrap_or_else(|| NetworkSecret::from_bytes(bytes)))
}

struct Watch {
    signals: StopSignals,
    hangup: Option<Signal>,
    reload: Option<Reload>,
    pinned: Vec<(PeerId, HostPort)>,
}

impl Watch {
    /// Returns whether it ended because `is_over`, and not for a signal or a failure.
    async fn until(&mut self, node: &Node, is_over: impl Fn() -> bool) -> bool {
        let [mut reloads, mut checks] = [RELOAD_INTERVAL, ROLE_INTERVAL].map(interval);
        reloads.set_missed_tick_behavior(MissedTickBehavior::Delay);
        checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let hangup = futures::future::OptionFuture::from(self.hangup.as_mut().map(Signal::recv));
            tokio::select! {
                () = self.signals.stop() => return false,
                () = node.failed() => return false,
                _ = checks.tick() => if is_over() {
                    return true;
                },
                _ = reloads.tick() => self.reload(node),
                Some(_) = hangup => self.reload(node),
            }
        }
    }

    fn reload(&mut self, node: &Node) {
        let Some(reload) = &mut self.reload else { return };
        let (pinned, problem) = reload();
        let alarm = problem.map(|problem| format!("{problem}. The node keeps its earlier settings"));
        if node.set_config_alarm(alarm.clone()) != alarm {
            alarm.inspect(|alarm| error!("alarm: {alarm}"));
        }
        if pinned != self.pinned {
            info!("the config now pins {} peers", pinned.len());
            node.set_pinned(&pinned);
            self.pinned = pinned;
        }
    }
}

pub(crate) struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    pub(crate) async fn stop(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => info!("stopping on SIGINT"),
            _ = self.terminate.recv() => info!("stopping on SIGTERM"),
        }
    }
}

pub(crate) fn event_loop() -> Result<(Runtime, StopSignals), NodeError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(NodeError::system("an event loop"))?;
    let [interrupt, terminate] =
        [SignalKind::interrupt(), SignalKind::terminate()].map(|it| listen(&runtime, it));
    Ok((runtime, StopSignals { interrupt: interrupt?, terminate: terminate? }))
}

fn listen(runtime: &Runtime, kind: SignalKind) -> Result<Signal, NodeError> {
    let _context = runtime.enter();
    signal(kind).map_err(NodeError::system("a signal handler"))
}
