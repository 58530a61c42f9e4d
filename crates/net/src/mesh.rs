//! Runs the swarm, keeps one link to each neighbour, and releases the scheduler's frames to them.

mod dialling;
mod report;
mod visitors;

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use bcube_consensus::{Hash, Link, ValidatorId};
use bcube_ledger::HostPort;
use futures::StreamExt;
use futures::future::OptionFuture;
use libp2p::swarm::{ConnectionId, DialError, ListenError, SwarmEvent};
use libp2p::{PeerId, Stream, Swarm};
use parking_lot::Mutex;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::task::{AbortHandle, JoinError, JoinSet};
use tokio::time::{MissedTickBehavior, interval, sleep_until};
use tracing::{debug, error, info, warn};

use super::config::{Config, Contact, Discovery};
use super::connection::ConnectionError;
use super::dht::Dht;
use super::directory::{Claim, Directory};
use super::frame::Frame;
use super::hello::Hello;
use super::limits::BAN_ROUNDS;
use super::names::Names;
use super::numbers::LinkNumbers;
use super::overlay::{Overlay, Target};
use super::peer_stats::PeerStats;
use super::release::Release;
use super::scheduler::Next;
use super::shared::Shared;
use super::stakes::Stakes;
use super::static_peers::StaticPeers;
use super::transport::{Behaviour, BehaviourEvent};
use super::twin::TwinWatch;
use bcube_replica::{Arrival, Connection, LinkEvent, Validators};
use report::FormerValidator;

pub(crate) struct Mesh {
    swarm: Swarm<Behaviour>,
    hello: Hello,
    shared: Arc<Shared>,
    own_address: SocketAddr,
    /// This node's listed address, unless it listens on exactly that.
    probed_address: Option<HostPort>,
    names: Names,
    twin_watch: TwinWatch,
    static_peers: StaticPeers,
    discovery: Discovery,
    /// Only in an open network.
    directory: Option<Directory>,
    /// Who last answered at each bootstrap address.
    bootstrap_peers: HashMap<SocketAddr, PeerId>,
    round: u64,
    /// Each dial for a link, until it is one or has failed.
    dials: HashMap<ConnectionId, Dial>,
    /// Connections that are no links, or not yet.
    visitors: HashMap<ConnectionId, Visitor>,
    greetings: JoinSet<(ConnectionId, Result<Greeted, ConnectionError>)>,
    accepted_at: HashMap<PeerId, Instant>,
    numbers: LinkNumbers,
    neighbours: BTreeMap<Link, Neighbour>,
    /// In an open network, a peer is known as a validator only by its link. These have lost theirs.
    former_validators: BTreeMap<PeerId, FormerValidator>,
    /// An open link ends only in an error.
    carriers: JoinSet<(Connection, ConnectionError)>,
    connections_made: u64,
}

pub(crate) enum Command {
    Close(Connection, ConnectionError),
    Ban { neighbour: Link, reason: String },
    SetValidators(Validators),
    SetPinned(Vec<Contact>),
    Stop,
}

struct Neighbour {
    connection: Connection,
    swarm_id: ConnectionId,
    peer: PeerId,
    name: String,
    /// What the replica was last told.
    validator: Option<ValidatorId>,
    was_dialled_by_lower_id: bool,
    opened: Instant,
    task: AbortHandle,
    stats: Arc<Mutex<PeerStats>>,
    frames: UnboundedSender<Frame>,
}

struct Dial {
    peer: PeerId,
    /// `None` for a static peer.
    target: Option<Target>,
}

struct Visitor {
    peer: PeerId,
    since: Instant,
    greeting: Option<AbortHandle>,
}

struct Greeted {
    stream: Stream,
    claim: Option<Claim>,
    release: Release,
    has_shown_ticket: bool,
}

impl Mesh {
    pub(crate) fn new(
        swarm: Swarm<Behaviour>,
        config: Config,
        own_address: SocketAddr,
        shared: Arc<Shared>,
    ) -> io::Result<Self> {
        let own_peer = *swarm.local_peer_id();
        let mut static_peers = StaticPeers::new(own_peer, config.pinned, config.address_overrides);
        static_peers.set_members(&[], Instant::now());
        let mut directory = None;
        if let Validators::Open { sets, .. } = &config.validators {
            let validator_set: Arc<dyn Stakes> = Arc::new(sets.clone());
            let (pinned, degree) = (static_peers.listed.len(), config.discovery.all_places());
            if pinned > degree.into() {
                let problem = format!("{pinned} peers are pinned, and the degree is {degree}; pin fewer");
                return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
            }
            let mut seed = Hash::default();
            getrandom::fill(&mut seed.0).map_err(|error| io::Error::other(error.to_string()))?;
            let pinned = static_peers.listed.keys().copied().collect();
            let overlay = Overlay::new(own_peer, &config.discovery, pinned, validator_set.clone(), seed);
            let genesis_hash = Hash(config.hello.genesis_hash.0);
            directory = Some(Directory::new(
                overlay,
                validator_set.clone(),
                (genesis_hash, config.discovery.degree),
                own_peer,
                own_address,
            ));
        }
        let mut mesh = Self {
            swarm,
            hello: config.hello,
            shared,
            own_address,
            probed_address: config.listed_address.filter(|listed| listed.ip() != Some(config.listen_address)),
            names: Names::default(),
            twin_watch: TwinWatch::default(),
            static_peers,
            discovery: config.discovery,
            directory,
            bootstrap_peers: HashMap::new(),
            round: 0,
            dials: HashMap::new(),
            visitors: HashMap::new(),
            greetings: JoinSet::new(),
            accepted_at: HashMap::new(),
            numbers: LinkNumbers::default(),
            neighbours: BTreeMap::new(),
            former_validators: BTreeMap::new(),
            carriers: JoinSet::new(),
            connections_made: 0,
        };
        mesh.set_validators(config.validators);
        mesh.static_peers.listed.values_mut().for_each(|listed| listed.is_untried = true);
        Ok(mesh)
    }

    /// Runs until [`Command::Stop`]. It needs a runtime of one thread: there a task that was aborted never
    /// runs again, so no packet follows its connection's `Down`.
    pub(crate) async fn run(mut self, mut commands: UnboundedReceiver<Command>) {
        let shared = self.shared.clone();
        let mut rounds = interval(shared.limits().round);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.review_first_dials();
            let paused_until = self.release_frames();
            let pause = sleep_until(paused_until.unwrap_or_else(Instant::now).into());
            tokio::select! {
                () = shared.scheduler_changed.notified() => {}
                () = pause, if paused_until.is_some() => {}
                _ = rounds.tick() => {
                    rounds.reset_after(shared.limits().round);
                    self.dismiss_overdue();
                    self.dial_missing();
                    self.look_for_twin();
                    self.list_hosts();
                    self.publish_peers();
                    self.round += 1;
                }
                event = self.swarm.select_next_some() => self.on_swarm_event(event),
                Some(ended) = self.greetings.join_next() => match unless_aborted(ended) {
                    Some((id, Ok(greeted))) => self.admit(id, greeted),
                    Some((id, Err(error))) => self.dismiss(id, &error),
                    None => {}
                },
                Some(ended) = self.carriers.join_next() => match unless_aborted(ended) {
                    Some((connection, error @ ConnectionError::BadFrame(_))) => {
                        self.ban(connection.neighbour, &error.to_string())
                    }
                    Some((connection, error)) => self.close(connection, &error),
                    None => {}
                },
                Some(Some(ended)) = OptionFuture::from(self.directory.as_mut().map(Directory::next_checked)) => {
                    if let Some((checked, (directory, dht))) = unless_aborted(ended).zip(self.open_parts()) {
                        directory.on_checked(checked, dht);
                        self.follow_places();
                    }
                }
                command = commands.recv() => match command {
                    Some(Command::Close(connection, error)) => self.close(connection, &error),
                    Some(Command::Ban { neighbour, reason }) => self.ban(neighbour, &reason),
                    Some(Command::SetValidators(validators)) => self.set_validators(validators),
                    Some(Command::SetPinned(pinned)) => self.set_pinned(pinned),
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
            if let Some(neighbour) = self.neighbours.get(&connection.neighbour) {
                // This fails only if the connection's task has ended, which closes the connection.
                let _ = neighbour.frames.send(frame);
            }
        }
    }

    fn open_parts(&mut self) -> Option<(&mut Directory, &mut Dht)> {
        self.directory.as_mut().zip(self.swarm.behaviour_mut().dht.as_mut())
    }

    fn set_validators(&mut self, validators: Validators) {
        match (validators, self.open_parts()) {
            (Validators::Fixed(members), None) => self.static_peers.set_members(&members, Instant::now()),
            (Validators::Open { sets, identity }, Some((directory, dht))) => {
                directory.set_validators(Arc::new(sets), identity, dht)
            }
            _ => {
                return error!("ignoring a set of validators: a network can't change between fixed and open");
            }
        }
        self.follow_listed();
    }

    fn set_pinned(&mut self, pinned: Vec<Contact>) {
        let others = self.neighbours.values().filter(|neighbour| neighbour.validator.is_none());
        let before = Vec::from_iter(others.map(|it| (it.connection, it.peer, self.is_pinned(it.peer))));
        self.static_peers.set_pinned(pinned, Instant::now());
        let (discovery, listed) =
            (self.discovery.clone(), self.static_peers.listed.keys().copied().collect());
        if let Some((directory, dht)) = self.open_parts() {
            directory.overlay.set_pinned(&discovery, listed);
            directory.review(dht);
        }
        // A pin gives such a peer a say in catching up, and the replica learns of that with each link.
        for (connection, peer, was_pinned) in before {
            if self.is_pinned(peer) != was_pinned {
                self.close(connection, &ConnectionError::Displaced);
            }
        }
        self.follow_listed();
    }

    fn follow_listed(&mut self) {
        let (listed, is_open) = (&self.static_peers.listed, self.directory.is_some());
        self.shared.share_among(if is_open { self.discovery.all_places().into() } else { listed.len() });
        let gate = &mut self.swarm.behaviour_mut().gate;
        gate.listed_peers = (!is_open).then(|| listed.keys().copied().collect());
        self.list_hosts();
        self.follow_places();
        self.publish_peers();
    }

    fn list_hosts(&mut self) {
        let listed = self.static_peers.listed.values().flat_map(|peer| self.names.known(&peer.address));
        self.swarm.behaviour_mut().gate.listed_hosts =
            listed.chain([self.own_address]).map(|it| it.ip()).collect();
    }

    /// `None` if the peer may not hold this link, and else the validator that it is, if any.
    fn place_of(&self, peer: PeerId, link: Link) -> Option<Option<ValidatorId>> {
        if let Some(directory) = &self.directory {
            return directory.overlay.place_of(peer);
        }
        match self.static_peers.listed.get(&peer)?.link {
            Some(own) => (own == link).then_some(Some(ValidatorId(link.0.into()))),
            None => (link.0 >= self.static_peers.reserved_links).then_some(None),
        }
    }

    /// Closes the links that have lost their place, and tells the replica who the others now are.
    fn follow_places(&mut self) {
        let links = self.neighbours.values().map(|it| (it.connection, it.peer, it.validator));
        for (connection, peer, told) in links.collect::<Vec<_>>() {
            match self.place_of(peer, connection.neighbour) {
                None => self.close(connection, &ConnectionError::Displaced),
                Some(validator) if validator == told => {}
                Some(validator) => {
                    self.neighbours.entry(connection.neighbour).and_modify(|it| it.validator = validator);
                    self.numbers.assign(connection.neighbour, peer, validator);
                    let arrival =
                        Arrival { validator, link_was_anothers: false, is_pinned: self.is_pinned(peer) };
                    if let Err(full) = self.shared.deliver(LinkEvent::Shown(connection, arrival)) {
                        self.close(connection, &full.into());
                    }
                }
            }
        }
    }

    fn on_swarm_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished { peer_id, connection_id, endpoint, .. } => {
                self.receive(connection_id, peer_id, &endpoint)
            }
            SwarmEvent::Behaviour(BehaviourEvent::Gate((id, stream))) => self.greet(id, stream),
            SwarmEvent::Behaviour(BehaviourEvent::Dht(event)) => {
                if let Some((directory, dht)) = self.open_parts() {
                    directory.on_dht_event(event, dht);
                }
            }
            // Only a connection without a task is closed here. A task first reads what is left.
            SwarmEvent::ConnectionClosed { connection_id: id, .. } => {
                if self.visitors.get(&id).is_some_and(|visitor| visitor.greeting.is_none()) {
                    self.dismiss(id, &ConnectionError::Closed);
                }
            }
            SwarmEvent::IncomingConnectionError { error: ListenError::LocalPeerId { .. }, .. } => {
                self.twin_watch.accepted_own_key()
            }
            SwarmEvent::OutgoingConnectionError { connection_id, error, .. } => {
                debug!("{error}");
                match (self.fail_dial(connection_id), error) {
                    (_, DialError::LocalPeerId { .. }) => self.twin_watch.dialled_own_key(),
                    (Some(peer), DialError::WrongPeerId { obtained, .. }) => {
                        self.complain(peer, &ConnectionError::OtherPeer(obtained))
                    }
                    (Some(peer), _) => self.note_problem(peer, &ConnectionError::Unreachable),
                    _ => {}
                }
            }
            other => debug!("{other:?}"),
        }
    }

    fn is_pinned(&self, peer: PeerId) -> bool {
        self.static_peers.is_pinned(peer) || self.bootstrap_peers.values().any(|known| *known == peer)
    }

    fn neighbour(&self, peer: PeerId) -> Option<&Neighbour> {
        self.neighbours.values().find(|neighbour| neighbour.peer == peer)
    }

    fn close(&mut self, connection: Connection, error: &ConnectionError) {
        if let Some((peer, directory)) = self.hang_up(connection, error).zip(self.directory.as_mut()) {
            directory.overlay.left(peer);
        }
    }

    /// Leaves the peer its place in the overlay. Returns the peer, unless the link was closed before.
    fn hang_up(&mut self, connection: Connection, error: &ConnectionError) -> Option<PeerId> {
        self.neighbours.get(&connection.neighbour).filter(|neighbour| neighbour.connection == connection)?;
        let Neighbour { peer, name, task, swarm_id, validator, .. } =
            self.neighbours.remove(&connection.neighbour)?;
        task.abort();
        self.swarm.close_connection(swarm_id);
        self.shared.scheduler.lock().close(connection);
        self.numbers.release(connection.neighbour);
        self.static_peers.listed.entry(peer).and_modify(|listed| listed.missing_since = Instant::now());
        // `Down` always fits.
        let _ = self.shared.deliver(LinkEvent::Down(connection));
        info!(%peer, "disconnected from {name}: {error}");
        self.note_problem(peer, error);
        self.remember_validator(peer, validator, None);
        self.publish_peers();
        Some(peer)
    }

    fn ban(&mut self, link: Link, reason: &str) {
        let Some(holder) = self.numbers.holder(link) else { return };
        let (peer, validator, duration) = (holder.peer, holder.validator, self.shared.limits().ban);
        warn!(%peer, "banned {} for {duration:?}: {reason}", self.name_of(peer, validator));
        self.note_problem(peer, &format_args!("it is banned: {reason}"));
        self.swarm.behaviour_mut().gate.ban(peer, duration);
        self.remember_validator(peer, validator, Some(reason));
        if let Some(neighbour) = self.neighbour(peer) {
            self.close(neighbour.connection, &ConnectionError::Banned);
        }
        if let Some((directory, validator)) = self.directory.as_mut().zip(validator) {
            directory.overlay.ban(validator, BAN_ROUNDS.into());
            self.follow_places();
        }
    }

    fn name_of(&self, peer: PeerId, validator: Option<ValidatorId>) -> String {
        match (self.static_peers.listed.get(&peer), validator) {
            (Some(listed), _) => listed.name.clone(),
            (None, Some(validator)) => format!("validator {validator} ({peer})"),
            (None, None) => peer.to_string(),
        }
    }
}

fn unless_aborted<T>(ended: Result<T, JoinError>) -> Option<T> {
    match ended {
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        ended => ended.ok(),
    }
}
