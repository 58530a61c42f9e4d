//! The libp2p behaviour: it decides who may connect, and passes on each connection's stream.

use std::collections::{HashMap, HashSet, VecDeque};
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandlerInEvent, ToSwarm};
use libp2p::{Multiaddr, PeerId, Stream};

use super::Neighbour;
use super::handler::Handler;
use super::limits::Limits;

/// Unfinished handshakes from one listed host, and from all other hosts together.
pub const MOST_HANDSHAKES: usize = 64;

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("it is not a listed validator")]
    Unlisted,
    #[error("it is banned, or reconnects too fast")]
    TooSoon,
    #[error("{MOST_HANDSHAKES} handshakes are under way")]
    Busy,
}

pub struct Gate {
    limits: Limits,
    /// Each listed peer, and the time from which it may connect.
    welcome_from: HashMap<PeerId, Instant>,
    listed_hosts: HashSet<IpAddr>,
    /// Each inbound handshake, and its host if that is listed.
    handshakes: HashMap<ConnectionId, Option<IpAddr>>,
    streams: VecDeque<(ConnectionId, Stream)>,
}

impl Gate {
    pub fn new(neighbours: &[Neighbour], limits: Limits) -> Self {
        let now = Instant::now();
        Self {
            limits,
            welcome_from: neighbours.iter().map(|neighbour| (neighbour.peer_id.0, now)).collect(),
            listed_hosts: neighbours.iter().map(|neighbour| neighbour.address.ip()).collect(),
            handshakes: HashMap::new(),
            streams: VecDeque::new(),
        }
    }

    pub fn is_welcome(&self, peer: PeerId) -> bool {
        self.welcome_from.get(&peer).is_some_and(|time| *time <= Instant::now())
    }

    pub fn refuse_for(&mut self, peer: PeerId, duration: Duration) {
        if let Some(time) = self.welcome_from.get_mut(&peer) {
            *time = (Instant::now() + duration).max(*time);
        }
    }

    fn admit(&mut self, peer: PeerId, role: Endpoint) -> Result<Handler, ConnectionDenied> {
        if !self.welcome_from.contains_key(&peer) {
            return Err(ConnectionDenied::new(Refusal::Unlisted));
        }
        if !self.is_welcome(peer) {
            return Err(ConnectionDenied::new(Refusal::TooSoon));
        }
        // Each new connection makes the node send its state again.
        self.refuse_for(peer, self.limits.round / 2);
        Ok(Handler::new(role, self.limits.patience))
    }
}

impl NetworkBehaviour for Gate {
    type ConnectionHandler = Handler;
    type ToSwarm = (ConnectionId, Stream);

    fn handle_pending_inbound_connection(
        &mut self,
        connection: ConnectionId,
        _: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        let host = match remote.iter().next() {
            Some(Protocol::Ip4(host)) => Some(host.into()),
            Some(Protocol::Ip6(host)) => Some(host.into()),
            _ => None,
        };
        let host = host.filter(|host| self.listed_hosts.contains(host));
        if self.handshakes.values().filter(|other| **other == host).count() >= MOST_HANDSHAKES {
            return Err(ConnectionDenied::new(Refusal::Busy));
        }
        self.handshakes.insert(connection, host);
        Ok(())
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.handshakes.remove(&connection);
        self.admit(peer, Endpoint::Listener)
    }

    fn handle_established_outbound_connection(
        &mut self,
        _: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        self.admit(peer, Endpoint::Dialer)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        if let FromSwarm::ListenFailure(failure) = event {
            self.handshakes.remove(&failure.connection_id);
        }
    }

    fn on_connection_handler_event(&mut self, _: PeerId, connection: ConnectionId, stream: Stream) {
        self.streams.push_back((connection, stream));
    }

    // The swarm polls again after each handler event, so no waker is needed.
    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, THandlerInEvent<Self>>> {
        self.streams.pop_front().map_or(Poll::Pending, |stream| Poll::Ready(ToSwarm::GenerateEvent(stream)))
    }
}
