//! Keeps one connection to each neighbour, and releases the scheduler's frames to them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use bcube_consensus::Link;
use futures::StreamExt;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, DialError, ListenError, SwarmEvent};
use libp2p::{PeerId, Stream, Swarm};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::{AbortHandle, JoinError, JoinSet};
use tokio::time::{MissedTickBehavior, interval, sleep_until};
use tracing::{debug, info, warn};

use super::connection::{ConnectionError, carry};
use super::frame::Frame;
use super::gate::Gate;
use super::hello::Hello;
use super::scheduler::Next;
use super::transport::multiaddress;
use super::twin::TwinWatch;
use super::{Command, Connection, Event, Neighbour, Shared};

pub struct Mesh {
    swarm: Swarm<Gate>,
    hello: Hello,
    shared: Arc<Shared>,
    peers: BTreeMap<Link, Peer>,
    tasks: JoinSet<TaskResult>,
    /// This node's listed address, unless it listens on exactly that.
    probed_address: Option<SocketAddr>,
    twin_watch: TwinWatch,
}

/// A hello yields its stream. An open connection ends only in an error.
type TaskResult = (Connection, Result<Stream, ConnectionError>);

struct Peer {
    neighbour: Neighbour,
    current: Option<Current>,
    /// When it last had no open connection left, or the node started.
    missing_since: Instant,
    /// What was last logged against it, so that a redial each round does not repeat it.
    complaint: Option<String>,
}

struct Current {
    id: ConnectionId,
    since: Instant,
    phase: Phase,
}

enum Phase {
    AwaitingStream,
    Greeting { task: AbortHandle },
    Open { task: AbortHandle, frames: UnboundedSender<Frame> },
}

impl Mesh {
    pub fn new(
        swarm: Swarm<Gate>,
        hello: Hello,
        neighbours: Vec<Neighbour>,
        probed_address: Option<SocketAddr>,
        shared: Arc<Shared>,
    ) -> Self {
        let peers = neighbours
            .into_iter()
            .map(|neighbour| Peer {
                neighbour,
                current: None,
                missing_since: Instant::now(),
                complaint: None,
            })
            .map(|peer| (peer.neighbour.index, peer))
            .collect();
        Self {
            swarm,
            hello,
            shared,
            peers,
            tasks: JoinSet::new(),
            probed_address,
            twin_watch: TwinWatch::default(),
        }
    }

    /// Runs until [`Command::Stop`]. It needs a runtime of one thread: there a task that was aborted never
    /// runs again, so no packet follows its connection's `Down`.
    pub async fn run(mut self, mut commands: UnboundedReceiver<Command>) {
        let shared = self.shared.clone();
        let mut rounds = interval(shared.limits.round);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let paused_until = self.release_frames();
            let pause = sleep_until(paused_until.unwrap_or_else(Instant::now).into());
            tokio::select! {
                () = shared.scheduler_changed.notified() => {}
                () = pause, if paused_until.is_some() => {}
                _ = rounds.tick() => {
                    self.close_unfinished();
                    self.dial_missing();
                    self.look_for_twin();
                }
                event = self.swarm.select_next_some() => self.on_swarm_event(event),
                Some(ended) = self.tasks.join_next() => self.on_task_end(ended),
                command = commands.recv() => match command {
                    Some(Command::Close(connection, error)) => self.close(connection, &error),
                    Some(Command::Ban { neighbour, reason }) => self.ban(neighbour, &reason),
                    Some(Command::Stop) | None => return,
                },
            }
        }
    }

    /// Returns the time at which the pace lets the next frame go, if one waits for that.
    fn release_frames(&self) -> Option<Instant> {
        let now = Instant::now();
        let mut scheduler = self.shared.scheduler.lock();
        loop {
            let (connection, frame) = match scheduler.next(now) {
                Next::Send(connection, frame) => (connection, frame),
                Next::WaitUntil(time) => return Some(time),
                Next::Idle => return None,
            };
            let current = self.peers.get(&connection.neighbour).and_then(|peer| peer.current.as_ref());
            if let Some(Current { phase: Phase::Open { frames, .. }, .. }) = current {
                // This fails only if the connection's task has ended, which closes the connection.
                let _ = frames.send(frame);
            }
        }
    }

    /// Of each pair, the lower peer id dials, so two connections never cross.
    fn dial_missing(&mut self) {
        for peer in self.peers.values_mut() {
            let peer_id = peer.neighbour.peer_id.0;
            if peer.current.is_some() || !self.swarm.behaviour().is_welcome(peer_id) {
                continue;
            }
            let dials = *self.swarm.local_peer_id() < peer_id;
            if peer.complaint.is_none() && peer.missing_since.elapsed() > self.shared.limits.patience {
                peer.complain(if dials {
                    &ConnectionError::Unreachable
                } else {
                    &ConnectionError::NotDialled
                });
            }
            let options = DialOpts::peer_id(peer_id)
                .addresses(vec![multiaddress(peer.neighbour.address)])
                .condition(PeerCondition::NotDialing)
                .allocate_new_port();
            if dials && let Err(error) = self.swarm.dial(options.build()) {
                debug!("not dialling {}: {error}", peer.neighbour.name);
            }
        }
    }

    fn look_for_twin(&mut self) {
        if self.twin_watch.next_round()
            && let Some(address) = self.probed_address
        {
            let options = DialOpts::peer_id(*self.swarm.local_peer_id())
                .addresses(vec![multiaddress(address)])
                .condition(PeerCondition::NotDialing)
                .allocate_new_port();
            if let Err(error) = self.swarm.dial(options.build()) {
                debug!("not dialling this node's listed address: {error}");
            }
        }
        self.shared.has_twin.store(self.twin_watch.has_twin(), Ordering::Relaxed);
    }

    fn close_unfinished(&mut self) {
        let patience = self.shared.limits.patience;
        let overdue = self.connections().filter(|(_, current)| {
            !matches!(current.phase, Phase::Open { .. }) && current.since.elapsed() > patience
        });
        for connection in overdue.map(|(connection, _)| connection).collect::<Vec<_>>() {
            self.close(connection, &ConnectionError::Silent(patience));
        }
    }

    fn on_swarm_event(&mut self, event: SwarmEvent<(ConnectionId, Stream)>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, .. } => {
                self.adopt(peer_id, connection_id)
            }
            SwarmEvent::Behaviour((id, stream)) => self.greet(id, stream),
            SwarmEvent::ConnectionClosed { connection_id, .. } => {
                // Only a connection without a task is closed here. A task first reads what is left.
                if let Some(connection) = self.awaiting_stream(connection_id) {
                    self.close(connection, &ConnectionError::Closed);
                }
            }
            SwarmEvent::OutgoingConnectionError {
                peer_id: Some(peer_id),
                error: DialError::WrongPeerId { obtained, .. },
                ..
            } => {
                if let Some(peer) = self.peers.values_mut().find(|peer| peer.neighbour.peer_id.0 == peer_id) {
                    peer.complain(&ConnectionError::OtherPeer(obtained));
                }
            }
            SwarmEvent::OutgoingConnectionError { error: DialError::LocalPeerId { .. }, .. } => {
                self.twin_watch.dialled_own_key()
            }
            SwarmEvent::IncomingConnectionError { error: ListenError::LocalPeerId { .. }, .. } => {
                self.twin_watch.accepted_own_key()
            }
            other => debug!("{other:?}"),
        }
    }

    fn on_task_end(&mut self, ended: Result<TaskResult, JoinError>) {
        match ended {
            Ok((connection, Ok(stream))) => self.open(connection, stream),
            Ok((connection, Err(error @ ConnectionError::BadFrame(_)))) => {
                self.ban(connection.neighbour, &error.to_string())
            }
            Ok((connection, Err(error))) => self.close(connection, &error),
            Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
            Err(_aborted) => {}
        }
    }

    /// A new connection replaces the old one, which a neighbour that restarted no longer knows of.
    fn adopt(&mut self, peer_id: PeerId, id: ConnectionId) {
        let Some(peer) = self.peers.values().find(|peer| peer.neighbour.peer_id.0 == peer_id) else { return };
        let neighbour = peer.neighbour.index;
        if let Some(old) = peer.connection() {
            self.close(old, &ConnectionError::Replaced);
        }
        if let Some(peer) = self.peers.get_mut(&neighbour) {
            peer.current = Some(Current { id, since: Instant::now(), phase: Phase::AwaitingStream });
        }
    }

    fn greet(&mut self, id: ConnectionId, mut stream: Stream) {
        let Some(connection) = self.awaiting_stream(id) else { return };
        let hello = self.hello;
        let task =
            self.tasks.spawn(async move { (connection, hello.exchange(&mut stream).await.map(|()| stream)) });
        if let Some(peer) = peer_of(&mut self.peers, connection) {
            peer.enter(Phase::Greeting { task });
        }
    }

    fn open(&mut self, connection: Connection, stream: Stream) {
        let Some(peer) = peer_of(&mut self.peers, connection) else { return };
        // The queues must exist before the driver hears of the connection.
        self.shared.scheduler.lock().open(connection);
        if let Err(full) = self.shared.deliver(Event::Up(connection)) {
            return self.close(connection, &full.into());
        }
        let (frames, released) = unbounded_channel();
        let carrying = carry(connection, stream, released, self.shared.clone());
        let task = self.tasks.spawn(async move { (connection, Err(carrying.await)) });
        peer.enter(Phase::Open { task, frames });
        peer.complaint = None;
        info!("connected to {}", peer.neighbour.name);
    }

    fn close(&mut self, connection: Connection, error: &ConnectionError) {
        let Some(peer) = peer_of(&mut self.peers, connection) else { return };
        self.swarm.close_connection(connection.id);
        self.shared.scheduler.lock().close(connection);
        match peer.current.take().map(|current| current.phase) {
            Some(Phase::Open { task, .. }) => {
                task.abort();
                peer.missing_since = Instant::now();
                // `Down` always fits.
                let _ = self.shared.deliver(Event::Down(connection));
                info!("disconnected from {}: {error}", peer.neighbour.name);
            }
            Some(Phase::Greeting { task }) => {
                task.abort();
                peer.complain(error);
            }
            Some(Phase::AwaitingStream) | None => peer.complain(error),
        }
    }

    fn ban(&mut self, neighbour: Link, reason: &str) {
        let Some(peer) = self.peers.get(&neighbour) else { return };
        let duration = self.shared.limits.ban;
        warn!("banned {} for {duration:?}: {reason}", peer.neighbour.name);
        self.swarm.behaviour_mut().refuse_for(peer.neighbour.peer_id.0, duration);
        if let Some(connection) = peer.connection() {
            self.close(connection, &ConnectionError::Banned);
        }
    }

    fn connections(&self) -> impl Iterator<Item = (Connection, &Current)> {
        self.peers.values().filter_map(|peer| peer.connection().zip(peer.current.as_ref()))
    }

    fn awaiting_stream(&self, id: ConnectionId) -> Option<Connection> {
        let (connection, current) = self.connections().find(|(connection, _)| connection.id == id)?;
        matches!(current.phase, Phase::AwaitingStream).then_some(connection)
    }
}

/// The peer of `connection`, unless that connection has been closed.
fn peer_of(peers: &mut BTreeMap<Link, Peer>, connection: Connection) -> Option<&mut Peer> {
    peers.get_mut(&connection.neighbour).filter(|peer| peer.connection() == Some(connection))
}

impl Peer {
    fn connection(&self) -> Option<Connection> {
        Some(Connection { neighbour: self.neighbour.index, id: self.current.as_ref()?.id })
    }

    fn enter(&mut self, phase: Phase) {
        if let Some(current) = &mut self.current {
            current.phase = phase;
        }
    }

    fn complain(&mut self, error: &ConnectionError) {
        let complaint =
            format!("can't connect to {} at {}: {error}", self.neighbour.name, self.neighbour.address);
        if self.complaint.as_ref() != Some(&complaint) {
            warn!("{complaint}");
            self.complaint = Some(complaint);
        }
    }
}
