//! The signer's process: it answers one request at a time, from nodes that have the validator's network key.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bcube_consensus::crypto::{Signable, Signer, bls};
use bcube_consensus::{Hash, Statement};
use bcube_net::{Channel, ChannelError, NetworkSecret};
use bcube_proof::Claim;
use bcube_replica::NodeError;
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{interval, sleep, timeout};
use tracing::{debug, info, warn};

use super::lease::Lease;
use super::record::{Denial, Record};
use super::wire::{self, PURPOSE, PublicKey, Reply, Request, Session};
use crate::home::DataDirectory;
use crate::settings::KeySource;

/// One more ends the oldest, so that strangers who only connect can't keep a node out.
const MOST_HANDSHAKES: usize = 64;
const MOST_NODES: usize = 16;
/// For a handshake, and for each request and its reply. A node renews its lease far more often.
const PATIENCE: Duration = Duration::from_secs(10);
const KEY_INTERVAL: Duration = Duration::from_secs(1);
/// A failed `accept` usually means that files ran out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// What a [`SignerServer`] is started with.
#[non_exhaustive]
pub struct SignerSettings {
    /// It serves only nodes of this chain.
    pub genesis_hash: Hash,
    /// Read again every second, so that a new key needs no restart.
    pub keys: KeySource,
    /// It serves only nodes that have this key too.
    pub network_secret: NetworkSecret,
    /// Where it accepts them.
    pub listen_address: SocketAddr,
    /// Holds its record. It is created if it is missing.
    pub data_directory: PathBuf,
}

impl SignerSettings {
    /// Takes each field.
    pub fn new(
        genesis_hash: Hash,
        keys: KeySource,
        network_secret: NetworkSecret,
        listen_address: SocketAddr,
        data_directory: PathBuf,
    ) -> Self {
        Self { genesis_hash, keys, network_secret, listen_address, data_directory }
    }
}

/// Signs for one validator's nodes, and never signs two things that an honest validator would not sign together.
pub struct SignerServer {
    settings: SignerSettings,
    listener: std::net::TcpListener,
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _directory: DataDirectory,
}

struct State {
    genesis_hash: Hash,
    keys: BTreeMap<PublicKey, bls::SecretKey>,
    lease: Lease,
    record: Record,
}

impl SignerServer {
    /// Opens the record, and binds the port.
    pub fn open(settings: SignerSettings) -> Result<Self, NodeError> {
        let directory = DataDirectory::lock(&settings.data_directory)?;
        let record = Record::open(&settings.data_directory, settings.genesis_hash)?;
        let bind = || {
            let listener = std::net::TcpListener::bind(settings.listen_address)?;
            listener.set_nonblocking(true)?;
            Ok((listener.local_addr()?, listener))
        };
        let (address, listener) =
            bind().map_err(|cause| NodeError::listening("signer's", settings.listen_address, cause))?;
        let (keys, lease) = (by_public_key(&settings.keys), Lease::resume(record.holder(), Instant::now()));
        let state = Arc::new(Mutex::new(State { genesis_hash: settings.genesis_hash, keys, lease, record }));
        Ok(Self { settings, listener, address, state, _directory: directory })
    }

    /// If the settings gave port 0, this has the port that the system chose.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until SIGINT, SIGTERM or a failure of the disk. It must not be called from an async runtime.
    pub fn run(self) -> Result<(), NodeError> {
        let (runtime, mut signals) = crate::run::event_loop()?;
        info!("the signer is up: nodes connect to {}", self.address);
        runtime.block_on(async {
            tokio::select! {
                () = signals.stop() => Ok(()),
                failure = self.serve() => Err(failure),
            }
        })
    }

    pub(super) async fn serve(self) -> NodeError {
        let Self { settings, listener, state, _directory, .. } = self;
        let listener = match TcpListener::from_std(listener) {
            Ok(listener) => listener,
            Err(cause) => return NodeError::system("an event loop")(cause),
        };
        let (mut handshakes, mut nodes, mut readings) = (JoinSet::new(), JoinSet::new(), JoinSet::new());
        let (mut oldest_first, mut ticks) = (VecDeque::<AbortHandle>::new(), interval(KEY_INTERVAL));
        loop {
            tokio::select! {
                accepted = listener.accept() => {
                    let Ok((socket, from)) = accepted else {
                        sleep(ACCEPT_RETRY_DELAY).await;
                        continue;
                    };
                    oldest_first.retain(|handshake| !handshake.is_finished());
                    oldest_first.push_back(handshakes.spawn(admit(socket, from, settings.network_secret.clone())));
                    oldest_first.drain(..oldest_first.len().saturating_sub(MOST_HANDSHAKES)).for_each(|it| it.abort());
                }
                Some(ended) = handshakes.join_next() => {
                    if let Some((channel, from)) = ended.ok().flatten().filter(|_| nodes.len() < MOST_NODES) {
                        nodes.spawn(serve_node(channel, from, state.clone()));
                    }
                }
                Some(ended) = nodes.join_next() => match ended {
                    Ok(Ok(())) => {}
                    Ok(Err(failure)) => return failure,
                    Err(panic) => return NodeError::Bug(panic.to_string()),
                },
                // Opening a new keystore takes a second, which no signature may wait for.
                _ = ticks.tick(), if readings.is_empty() => {
                    let source = settings.keys.clone();
                    readings.spawn_blocking(move || by_public_key(&source));
                }
                Some(read) = readings.join_next() => read.into_iter().for_each(|keys| state.lock().keys = keys),
            }
        }
    }
}

fn by_public_key(source: &KeySource) -> BTreeMap<PublicKey, bls::SecretKey> {
    source().into_iter().map(|key| (key.public_key().to_bytes(), key)).collect()
}

async fn admit(socket: TcpStream, from: SocketAddr, secret: NetworkSecret) -> Option<(Channel, SocketAddr)> {
    match timeout(PATIENCE, Channel::open(socket, &secret, PURPOSE, false)).await.ok()? {
        Ok(channel) => return Some((channel, from)),
        Err(error @ ChannelError::OtherKey(_)) => {
            warn!("refused {from}: {error}, and this validator's is {}", secret.peer_id())
        }
        Err(error) => debug!("refused {from}: {error}"),
    }
    None
}

async fn serve_node(
    mut channel: Channel,
    from: SocketAddr,
    state: Arc<Mutex<State>>,
) -> Result<(), NodeError> {
    loop {
        let reply = match timeout(PATIENCE, wire::receive(&mut channel)).await {
            Ok(Ok(request)) => state.lock().answer(request, from)?,
            Ok(Err(error)) => break info!("the node at {from} has left: {error}"),
            Err(_) => break info!("the node at {from} has fallen silent"),
        };
        if !matches!(timeout(PATIENCE, wire::send(&mut channel, &reply)).await, Ok(Ok(()))) {
            break;
        }
    }
    Ok(())
}

impl State {
    fn answer(&mut self, request: Request, from: SocketAddr) -> Result<Reply, NodeError> {
        Ok(match request {
            Request::Lease { genesis_hash, .. } if genesis_hash != self.genesis_hash => {
                Reply::Refused(format!(
                    "its genesis hash is {}, and this node's is {genesis_hash}; give both the same genesis.json",
                    self.genesis_hash
                ))
            }
            Request::Lease { session, .. } => {
                let is_new = !self.lease.is_held_by(session);
                if !self.lease.claim(session, Instant::now()) {
                    return Ok(Reply::Taken);
                } else if is_new {
                    info!("signing for the node at {from}");
                }
                let (term, foreign) =
                    (self.record.note_holder(session)?, self.record.foreign_to(session.machine));
                Reply::Leased { keys: self.keys.keys().copied().collect(), term, foreign }
            }
            Request::Release(session) => {
                self.lease.release(session);
                Reply::Done
            }
            Request::Sign { session, .. } | Request::Attend(session, _)
                if !self.lease.is_held_by(session) =>
            {
                Reply::Taken
            }
            Request::Attend(session, slot) => {
                or_refusal(self.record.allow_attendance(session, slot).map(|()| Reply::Done), from)?
            }
            Request::Sign { session, key, signable } => or_refusal(self.sign(session, key, signable), from)?,
        })
    }

    /// It works each digest out itself, so a node can't pass one thing off as another.
    fn sign(&mut self, session: Session, key: PublicKey, signable: Signable) -> Result<Reply, Denial> {
        let refuse = |reason: &str| Denial::Conflict(reason.into());
        let secret = self.keys.get(&key).ok_or_else(|| refuse("the signer no longer has that key"))?;
        let digest = match signable {
            Signable::Statement { domain, slot, statement, proposer } => {
                let is_proposer = matches!(statement, Statement::Root(_)) && proposer == Some(key);
                self.record.allow_statement(session, slot, statement, is_proposer)?;
                statement.digest(domain, slot, proposer)
            }
            Signable::Claim(rlp) => {
                let claim: Claim =
                    alloy_rlp::decode_exact(rlp).map_err(|_| refuse("the claim is malformed"))?;
                let digest = claim.digest(self.genesis_hash.0.into());
                self.record.allow_claim(&claim, digest)?;
                digest
            }
            Signable::Notice(notice, bytes) => notice.digest(&bytes),
            _ => return Err(refuse("the signer does not know this kind of message; upgrade it")),
        };
        Ok(Reply::Signed(secret.sign(&digest)))
    }
}

fn or_refusal(outcome: Result<Reply, Denial>, from: SocketAddr) -> Result<Reply, NodeError> {
    outcome.or_else(|denial| match denial {
        Denial::Conflict(reason) => {
            warn!("refused to sign for the node at {from}: {reason}");
            Ok(Reply::Refused(reason))
        }
        Denial::Disk(failure) => Err(failure),
    })
}
