//! The libp2p behaviour that decides who may connect, and passes on each link's stream.

use std::collections::{HashMap, HashSet, VecDeque};
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::{ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandlerInEvent, ToSwarm};
use libp2p::{Multiaddr, PeerId, Stream};

use super::handler::Handler;
use super::reach::socket_address;

/// Connections that are no links, from one listed host, and from all other hosts together.
pub(crate) const MOST_VISITORS: usize = 64;
const MOST_VISITORS_PER_UNLISTED_HOST: usize = 8;
const MOST_DHT_DIALS: usize = 128;

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("it is neither a listed validator nor pinned")]
    Unlisted,
    #[error("it is banned")]
    Banned,
    #[error("too many connections that are no links are open")]
    Busy,
}

pub(crate) struct Gate {
    patience: Duration,
    /// `None` in an open network.
    pub listed_peers: Option<HashSet<PeerId>>,
    pub listed_hosts: HashSet<IpAddr>,
    banned_until: HashMap<PeerId, Instant>,
    /// Each inbound connection that is no link, from its handshake on, with its host.
    visitors: HashMap<ConnectionId, Option<IpAddr>>,
    link_dials: HashSet<ConnectionId>,
    dht_dials: HashSet<ConnectionId>,
    streams: VecDeque<(ConnectionId, Stream)>,
}

impl Gate {
    pub(crate) fn new(patience: Duration) -> Self {
        let (listed_hosts, banned_until, visitors, link_dials, dht_dials, streams) = Default::default();
        let listed_peers = Some(HashSet::new());
        Self { patience, listed_peers, listed_hosts, banned_until, visitors, link_dials, dht_dials, streams }
    }

    pub(crate) fn is_banned(&self, peer: PeerId) -> bool {
        self.banned_until.get(&peer).is_some_and(|time| *time > Instant::now())
    }

    pub(crate) fn ban(&mut self, peer: PeerId, duration: Duration) {
        let now = Instant::now();
        self.banned_until.retain(|_, time| *time > now);
        self.banned_until.insert(peer, now + duration);
    }

    /// The connection that is about to be dialled will open a link's stream.
    pub(crate) fn expect_link(&mut self, connection: ConnectionId) {
        self.link_dials.insert(connection);
    }

    /// It has ended, or become a link.
    pub(crate) fn stop_counting(&mut self, connection: ConnectionId) {
        self.visitors.remove(&connection);
        self.link_dials.remove(&connection);
        self.dht_dials.remove(&connection);
    }

    fn admit(&self, connection: ConnectionId, peer: PeerId) -> Result<Handler, ConnectionDenied> {
        if self.listed_peers.as_ref().is_some_and(|listed| !listed.contains(&peer)) {
            return Err(ConnectionDenied::new(Refusal::Unlisted));
        }
        if self.is_banned(peer) {
            return Err(ConnectionDenied::new(Refusal::Banned));
        }
        Ok(Handler::new(self.link_dials.contains(&connection), self.patience))
    }

    fn has_room_for(&self, host: Option<IpAddr>) -> bool {
        let is_listed = |host: &Option<IpAddr>| host.is_some_and(|host| self.listed_hosts.contains(&host));
        let from_host = self.visitors.values().filter(|other| **other == host).count();
        if is_listed(&host) {
            return from_host < MOST_VISITORS;
        }
        from_host < MOST_VISITORS_PER_UNLISTED_HOST
            && self.visitors.values().filter(|other| !is_listed(other)).count() < MOST_VISITORS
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
        let host = socket_address(remote).map(|address| address.ip());
        if !self.has_room_for(host) {
            return Err(ConnectionDenied::new(Refusal::Busy));
        }
        self.visitors.insert(connection, host);
        Ok(())
    }

    fn handle_pending_outbound_connection(
        &mut self,
        connection: ConnectionId,
        _: Option<PeerId>,
        _: &[Multiaddr],
        _: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        if !self.link_dials.contains(&connection) {
            if self.dht_dials.len() >= MOST_DHT_DIALS {
                return Err(ConnectionDenied::new(Refusal::Busy));
            }
            self.dht_dials.insert(connection);
        }
        Ok(Vec::new())
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.admit(connection, peer)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        self.admit(connection, peer)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ListenFailure(failure) => self.stop_counting(failure.connection_id),
            FromSwarm::DialFailure(failure) => self.stop_counting(failure.connection_id),
            FromSwarm::ConnectionClosed(closed) => self.stop_counting(closed.connection_id),
            _ => {}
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
