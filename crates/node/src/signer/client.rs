//! The node's end: a thread that keeps the connection and the lease, and keys whose callers wait only so long.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};
use std::{io, thread};

use bcube_consensus::crypto::{Signable, Signature, Signer};
use bcube_consensus::{Hash, Slot};
use bcube_ledger::HostPort;
use bcube_net::{Channel, ChannelError, NetworkSecret};
use bcube_replica::{KeyStore, NodeError};
use parking_lot::{Condvar, Mutex};
use tokio::net::TcpStream;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{sleep, sleep_until, timeout};
use tracing::{info, warn};

use super::lease::{HOLDERS_TERM, RENEWAL_INTERVAL};
use super::wire::{self, PURPOSE, PublicKey, Reply, Request, Session};

/// For a dial, and for each reply. Then the node dials again.
const PATIENCE: Duration = Duration::from_secs(2);
/// The steps may be half a round late. They wait for signatures for at most this part of any round.
const PARTS_OF_A_ROUND: u32 = 4;
/// More than the threads that can wait at once.
const MOST_JOBS: usize = 16;
/// So that an operator who polls sees a failure that was brief.
const SHOW_FAILURE: Duration = Duration::from_secs(5);

/// Where a node finds its consensus key, if that is not on its own disk.
#[derive(Clone)]
#[non_exhaustive]
pub struct SignerContact {
    /// Of a [`SignerServer`](crate::SignerServer) with this node's network key.
    pub address: HostPort,
    /// For one of several nodes on one signer: the network key under which it follows the chain while another signs.
    pub standby_secret: Option<NetworkSecret>,
}

impl SignerContact {
    /// Takes each field.
    pub fn new(address: HostPort, standby_secret: Option<NetworkSecret>) -> Self {
        Self { address, standby_secret }
    }
}

/// What a node with a signer should be now. It starts afresh for each change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// It has the validator's network key and its consensus keys.
    Validator { term: u64 },
    /// It is the validator to its peers, but has not yet heard which keys the signer has.
    Keyless,
    /// It must not pass for the validator.
    Standby,
}

/// Dropping it gives the lease back.
pub(crate) struct RemoteSigner {
    shared: Arc<Shared>,
    stop: Option<oneshot::Sender<()>>,
    thread: Option<thread::JoinHandle<()>>,
}

struct Shared {
    contact: SignerContact,
    session: Session,
    /// The steps' jobs go first, since peers can cause the others.
    step_jobs: mpsc::Sender<Job>,
    other_jobs: mpsc::Sender<Job>,
    state: Mutex<State>,
    first_outcome: Condvar,
}

struct Job {
    request: Request,
    deadline: Instant,
    reply: SyncSender<Reply>,
}

struct State {
    round: Duration,
    keys: Vec<PublicKey>,
    /// When the last renewal that succeeded was sent, and its term.
    lease: Option<(Instant, u64)>,
    foreign: Vec<Range<Slot>>,
    /// The signer has said at some time that another node has it.
    was_taken: bool,
    link: Link,
    /// The end and the length of each wait of the steps within the last round.
    waits: VecDeque<(Instant, Duration)>,
    /// Why a slot last went without a signature.
    failure: Option<(Instant, String)>,
}

#[derive(Clone, PartialEq, Eq)]
enum Link {
    Dialling,
    Ready,
    /// Another node has the lease.
    Taken,
    /// Nobody waits for a signature until a renewal has been quick again.
    Down(String),
}

impl RemoteSigner {
    /// Waits for the first answer, or for the first failure.
    pub(crate) fn connect(
        contact: SignerContact,
        machine_id: &[u8],
        secret: NetworkSecret,
        genesis_hash: Hash,
        round: Duration,
    ) -> Result<Self, NodeError> {
        let mut run = [0; 16];
        getrandom::fill(&mut run).map_err(|error| NodeError::system("random bytes")(error.into()))?;
        // A standby may have begun as a copy of another node's data.
        let standby_id =
            contact.standby_secret.as_ref().map(|key| key.peer_id().to_string()).unwrap_or_default();
        let session = Session { run, machine: Hash::of(&[machine_id, standby_id.as_bytes()]) };
        let [(step_jobs, steps), (other_jobs, others)] = [(); 2].map(|()| mpsc::channel(MOST_JOBS));
        let ((keys, lease, foreign, waits, failure), (stop, stopped)) =
            (Default::default(), oneshot::channel());
        let state =
            State { round, keys, lease, foreign, was_taken: false, link: Link::Dialling, waits, failure };
        let (state, first_outcome) = (Mutex::new(state), Condvar::new());
        let shared = Arc::new(Shared { contact, session, step_jobs, other_jobs, state, first_outcome });

        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(NodeError::system("an event loop"))?;
        let connection = Connection { shared: shared.clone(), secret, genesis_hash, steps, others, stopped };
        let thread = thread::Builder::new().name("signer".into()).spawn(move || {
            runtime.block_on(connection.keep());
            // A name server that stalls must not hold up the node's end.
            runtime.shutdown_background();
        });
        let thread = Some(thread.map_err(NodeError::system("a thread"))?);
        shared.first_outcome.wait_while_for(
            &mut shared.state.lock(),
            |it| it.link == Link::Dialling,
            3 * PATIENCE,
        );
        Ok(Self { shared, stop: Some(stop), thread })
    }

    pub(crate) fn role(&self) -> Role {
        let (state, has_standby) = (self.shared.state.lock(), self.shared.contact.standby_secret.is_some());
        match state.lease {
            Some((renewed, term)) if !has_standby || renewed.elapsed() < HOLDERS_TERM => {
                Role::Validator { term }
            }
            None if !has_standby && !state.was_taken => Role::Keyless,
            _ => Role::Standby,
        }
    }

    /// An upgrade can change it.
    pub(crate) fn set_round(&self, round: Duration) {
        self.shared.state.lock().round = round;
    }

    pub(crate) fn keys_for(&self, role: Role) -> Arc<dyn KeyStore> {
        let term = if let Role::Validator { term } = role { Some(term) } else { None };
        Arc::new(RemoteKeys { shared: self.shared.clone(), term })
    }
}

impl Drop for RemoteSigner {
    fn drop(&mut self) {
        drop(self.stop.take());
        self.thread.take().map(thread::JoinHandle::join);
    }
}

struct RemoteKeys {
    shared: Arc<Shared>,
    term: Option<u64>,
}

impl KeyStore for RemoteKeys {
    fn signers(&self) -> Vec<([u8; 48], Arc<dyn Signer>)> {
        let Some(term) = self.term else { return Vec::new() };
        let keys = self.shared.state.lock().keys.clone();
        keys.into_iter()
            .map(|key| (key, Arc::new(RemoteKey { shared: self.shared.clone(), key, term }) as _))
            .collect()
    }

    fn foreign_slots(&self) -> Vec<Range<Slot>> {
        let state = self.shared.state.lock();
        match state
            .lease
            .filter(|&(renewed, term)| Some(term) == self.term && renewed.elapsed() < HOLDERS_TERM)
        {
            Some(_) => state.foreign.clone(),
            // Another node may be the validator by now.
            None => Vec::from_iter([Slot(0)..Slot::NEVER]),
        }
    }

    fn trouble(&self) -> Option<String> {
        let (state, contact) = (self.shared.state.lock(), &self.shared.contact);
        let cause = match &state.link {
            Link::Taken if contact.standby_secret.is_some() => return None,
            Link::Taken => {
                "it signs for another node. Stop one, or make both standbys with `bcube init --standby`"
            }
            Link::Dialling => "it has not answered yet",
            Link::Down(cause) => cause,
            Link::Ready => &state.failure.as_ref().filter(|(at, _)| at.elapsed() < SHOW_FAILURE)?.1,
        };
        Some(format!("this node abstains, for want of the signer at {}: {cause}", contact.address))
    }
}

struct RemoteKey {
    shared: Arc<Shared>,
    key: PublicKey,
    /// In a later term the node must start afresh, to learn of the slots that another has had since.
    term: u64,
}

impl Signer for RemoteKey {
    /// The signer signs no bare digest, and a node asks for none.
    fn sign(&self, _digest: &Hash) -> Signature {
        Signature::NONE
    }

    fn try_sign(&self, _digest: &Hash, signable: &Signable) -> Option<Signature> {
        let request =
            Request::Sign { session: self.shared.session, key: self.key, signable: signable.clone() };
        let reply = self.ask(request, matches!(signable, Signable::Statement { .. }))?;
        if let Reply::Signed(signature) = reply { Some(signature) } else { None }
    }

    fn try_attend(&self, slot: Slot) -> bool {
        self.ask(Request::Attend(self.shared.session, slot), true) == Some(Reply::Done)
    }
}

impl RemoteKey {
    fn ask(&self, request: Request, is_step: bool) -> Option<Reply> {
        let (Shared { state, step_jobs, other_jobs, .. }, asked) = (&*self.shared, Instant::now());
        let patience = state.lock().patience(self.term, is_step, asked)?;
        let jobs = if is_step { step_jobs } else { other_jobs };
        let (reply, replied) = sync_channel(1);
        let is_sent = jobs.try_send(Job { request, deadline: asked + patience, reply }).is_ok();
        let reply = is_sent.then(|| replied.recv_timeout(patience).ok()).flatten();

        // Peers can make a node ask for the others, so their failure says nothing of the signer.
        if is_step {
            state.lock().note_wait(asked, reply.as_ref());
        }
        reply
    }
}

impl State {
    fn allowance(&self) -> Duration {
        self.round / PARTS_OF_A_ROUND
    }

    fn too_slow(&self) -> String {
        let allowance = self.allowance();
        format!(
            "it is too slow, since a round's signatures may take {allowance:?} in all; check its disk and its link"
        )
    }

    fn note_wait(&mut self, asked: Instant, reply: Option<&Reply>) {
        let now = Instant::now();
        self.waits.push_back((now, now - asked));
        match reply {
            Some(Reply::Refused(reason)) => {
                self.failure = Some((now, format!("it refuses to sign: {}", reason.escape_debug())))
            }
            Some(_) => {}
            None => {
                self.failure = Some((now, self.too_slow()));
                if self.link == Link::Ready {
                    self.set_link(Link::Down(self.too_slow()));
                }
            }
        }
    }

    /// How long a caller may wait. `None` if it should not even ask.
    fn patience(&mut self, term: u64, is_step: bool, now: Instant) -> Option<Duration> {
        self.lease.filter(|(_, current)| *current == term)?;
        let round = self.round;
        self.waits.retain(|(ended, _)| now.saturating_duration_since(*ended) < round);
        let used = if is_step { self.waits.iter().map(|(_, waited)| *waited).sum() } else { Duration::ZERO };
        let left = self.allowance().saturating_sub(used);
        if left.is_zero() && self.link == Link::Ready {
            self.failure = Some((now, self.too_slow()));
        }
        (self.link == Link::Ready && !left.is_zero()).then_some(left)
    }

    fn set_link(&mut self, link: Link) {
        match &link {
            _ if link == self.link => {}
            Link::Ready => info!("the signer signs for this node"),
            Link::Taken => info!("the signer signs for another node, so this one stands by"),
            Link::Down(cause) => warn!("this node has lost its signer: {cause}"),
            Link::Dialling => {}
        }
        self.link = link;
    }
}

struct Connection {
    shared: Arc<Shared>,
    secret: NetworkSecret,
    genesis_hash: Hash,
    steps: mpsc::Receiver<Job>,
    others: mpsc::Receiver<Job>,
    stopped: oneshot::Receiver<()>,
}

impl Connection {
    async fn keep(mut self) {
        while let Err(cause) = self.dial_and_serve().await {
            self.report(Link::Down(cause));
            tokio::select! {
                _ = &mut self.stopped => return,
                () = sleep(RENEWAL_INTERVAL) => {}
            }
        }
    }

    async fn dial_and_serve(&mut self) -> Result<(), String> {
        let dial = async {
            let socket = TcpStream::connect(self.shared.contact.address.to_string()).await;
            let socket = socket.map_err(|error| format!("{error}; check that `bcube signer` runs there"))?;
            Channel::open(socket, &self.secret, PURPOSE, true).await.map_err(|error| match error {
                ChannelError::OtherKey(_) => format!(
                    "{error}, and this node has {}; copy keys/network.key from the signer's home",
                    self.secret.peer_id()
                ),
                _ => format!("{error}; check that this is the port of `bcube signer`"),
            })
        };
        let mut channel = timeout(PATIENCE, dial).await.map_err(|_| silent())??;
        let mut next_renewal = Instant::now();
        loop {
            tokio::select! {
                biased;
                _ = &mut self.stopped => break,
                () = sleep_until(next_renewal.into()) => {
                    self.renew(&mut channel).await?;
                    next_renewal = Instant::now() + RENEWAL_INTERVAL;
                }
                Some(job) = self.steps.recv() => job.run(&mut channel).await?,
                Some(job) = self.others.recv() => job.run(&mut channel).await?,
            }
        }
        // Without this, the lease only runs out a little later.
        let _ = ask(&mut channel, &Request::Release(self.shared.session)).await;
        Ok(())
    }

    async fn renew(&self, channel: &mut Channel) -> Result<(), String> {
        let (sent, session) = (Instant::now(), self.shared.session);
        let reply = ask(channel, &Request::Lease { session, genesis_hash: self.genesis_hash }).await?;
        let mut state = self.shared.state.lock();
        let link = match reply {
            Reply::Leased { keys, term, foreign } => {
                (state.keys, state.lease, state.foreign) = (keys, Some((sent, term)), foreign);
                if sent.elapsed() < state.allowance() { Link::Ready } else { Link::Down(state.too_slow()) }
            }
            Reply::Taken => {
                (state.lease, state.was_taken) = (None, true);
                Link::Taken
            }
            Reply::Refused(reason) => return Err(reason.replace(char::is_control, " ")),
            _ => return Err("it gave an odd answer".into()),
        };
        // Under the same lock, so that nobody sees a lost lease without its cause.
        state.set_link(link);
        self.shared.first_outcome.notify_all();
        Ok(())
    }

    fn report(&self, link: Link) {
        self.shared.state.lock().set_link(link);
        self.shared.first_outcome.notify_all();
    }
}

impl Job {
    async fn run(self, channel: &mut Channel) -> Result<(), String> {
        if Instant::now() < self.deadline {
            // The caller may have stopped waiting.
            let _ = self.reply.send(ask(channel, &self.request).await?);
        }
        Ok(())
    }
}

async fn ask(channel: &mut Channel, request: &Request) -> Result<Reply, String> {
    let exchange = async {
        wire::send(channel, request).await?;
        wire::receive(channel).await
    };
    timeout(PATIENCE, exchange)
        .await
        .map_err(|_| silent())?
        .map_err(|error: io::Error| format!("the connection broke: {error}"))
}

fn silent() -> String {
    format!("it has not answered within {PATIENCE:?}; check its host and its link")
}
