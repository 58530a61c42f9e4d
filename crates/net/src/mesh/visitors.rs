//! Takes a connection from its handshake through the hello to a link, or ends it.

use std::sync::Arc;
use std::time::Instant;

use bcube_consensus::Link;
use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::core::ConnectedPoint;
use libp2p::swarm::ConnectionId;
use libp2p::{PeerId, Stream};
use parking_lot::Mutex;
use tokio::sync::mpsc::unbounded_channel;
use tokio::task::AbortHandle;
use tracing::info;

use super::{Greeted, Mesh, Neighbour, Visitor};
use crate::connection::{ConnectionError, carry};
use crate::directory::{Claim, Directory};
use crate::peer_stats::PeerStats;
use crate::reach::socket_address;
use bcube_replica::{Arrival, Connection, LinkEvent};

/// The side that was dialled sends this once it has admitted the other.
const WELCOME: [u8; 1] = [1];

impl Mesh {
    pub(super) fn receive(&mut self, id: ConnectionId, peer: PeerId, endpoint: &ConnectedPoint) {
        self.visitors.insert(id, Visitor { peer, since: Instant::now(), greeting: None });
        if let ConnectedPoint::Dialer { address, .. } = endpoint
            && let Some(address) = socket_address(address)
            && let Some((_, dht)) = self.open_parts()
        {
            dht.add_peer(peer, address);
            if self.discovery.bootstrap.iter().any(|listed| self.names.known(listed).contains(&address)) {
                self.bootstrap_peers.insert(address, peer);
            }
        }
    }

    pub(super) fn greet(&mut self, id: ConnectionId, mut stream: Stream) {
        let Some(visitor) = self.visitors.get(&id).filter(|visitor| visitor.greeting.is_none()) else {
            return;
        };
        let (hello, peer, was_dialled) = (self.hello, visitor.peer, self.dials.contains_key(&id));
        let own = self.open_parts().and_then(|(directory, dht)| directory.credentials_for(peer, dht));
        let checker = self.directory.as_ref().map(Directory::checker);
        let greeting = async move {
            let (release, theirs) = hello.exchange(own, &mut stream).await?;
            let theirs = theirs.filter(|theirs| theirs.record.peer == peer);
            if was_dialled {
                stream.read_exact(&mut [0; WELCOME.len()]).await.map_err(|_| ConnectionError::NotWelcome)?;
            }
            let claim = match checker.zip(theirs) {
                Some((checker, theirs)) => Some(checker.check_hello(theirs, was_dialled).await),
                None => None,
            };
            Ok(Greeted {
                stream,
                claim,
                release,
                has_shown_ticket: own.is_some_and(|own| own.ticket.is_some()),
            })
        };
        let greeting = self.greetings.spawn(async move { (id, greeting.await) });
        self.visitors.entry(id).and_modify(|visitor| visitor.greeting = Some(greeting));
    }

    pub(super) fn admit(&mut self, id: ConnectionId, greeted: Greeted) {
        let Some(peer) = self.visitors.get(&id).map(|visitor| visitor.peer) else { return };
        if let Err(error) = self.open(id, peer, greeted) {
            self.dismiss(id, &error);
        }
    }

    pub(super) fn dismiss(&mut self, id: ConnectionId, error: &ConnectionError) {
        let Some(Visitor { peer, greeting, .. }) = self.visitors.remove(&id) else { return };
        self.swarm.close_connection(id);
        let wanted_link = self.fail_dial(id).is_some() || greeting.is_some();
        greeting.inspect(AbortHandle::abort);
        if wanted_link {
            self.complain(peer, error);
        }
    }

    pub(super) fn dismiss_overdue(&mut self) {
        let limits = self.shared.limits();
        self.accepted_at.retain(|_, time| time.elapsed() < limits.round);
        let overdue = self.visitors.iter().filter(|(_, visitor)| visitor.since.elapsed() > limits.patience);
        for id in overdue.map(|(id, _)| *id).collect::<Vec<_>>() {
            self.dismiss(id, &ConnectionError::Silent(limits.patience));
        }
    }

    fn open(&mut self, id: ConnectionId, peer: PeerId, greeted: Greeted) -> Result<(), ConnectionError> {
        let (Greeted { mut stream, claim, release, has_shown_ticket }, was_dialled) =
            (greeted, self.dials.contains_key(&id));
        let was_dialled_by_lower_id = was_dialled == (*self.swarm.local_peer_id() < peer);
        self.check_manners(peer, was_dialled, was_dialled_by_lower_id)?;
        let link = self.take_place(id, peer, claim, has_shown_ticket).ok_or(ConnectionError::NoPlace)?;
        if !was_dialled {
            self.accepted_at.insert(peer, Instant::now());
        }
        // A new connection replaces the old one, which a neighbour that restarted no longer knows of.
        if let Some(old) = self.neighbour(peer) {
            self.hang_up(old.connection, &ConnectionError::Replaced);
        }
        self.follow_places();

        self.connections_made += 1;
        let (connection, validator) =
            (Connection::new(link, self.connections_made), self.place_of(peer, link).flatten());
        let link_was_anothers = self.numbers.holder(link).is_some_and(|holder| holder.peer != peer);
        // The queues must exist before the replica hears of the connection.
        self.shared.scheduler.lock().open(connection);
        let arrival = Arrival { validator, link_was_anothers, is_pinned: self.is_pinned(peer) };
        if let Err(full) = self.shared.deliver(LinkEvent::Up(connection, arrival)) {
            self.shared.scheduler.lock().close(connection);
            self.directory.iter_mut().for_each(|directory| directory.overlay.left(peer));
            return Err(full.into());
        }
        self.visitors.remove(&id);
        self.dials.remove(&id);
        self.swarm.behaviour_mut().gate.stop_counting(id);
        self.numbers.assign(link, peer, validator);
        let stats = Arc::new(Mutex::new(PeerStats::new(release)));
        self.static_peers.listed.entry(peer).and_modify(|listed| {
            (listed.complaint, listed.stats, listed.is_untried) = (None, stats.clone(), false)
        });

        let ((frames, released), shared) = (unbounded_channel(), self.shared.clone());
        let kept_stats = stats.clone();
        let task = self.carriers.spawn(async move {
            // Should this fail, so does the first read.
            if !was_dialled && stream.write_all(&WELCOME).await.is_ok() {
                let _ = stream.flush().await;
            }
            (connection, carry(connection, stream, released, shared, kept_stats).await)
        });
        let name = self.name_of(peer, validator);
        info!(%peer, "connected to {name}");
        let neighbour = Neighbour {
            connection,
            swarm_id: id,
            peer,
            name,
            validator,
            was_dialled_by_lower_id,
            opened: Instant::now(),
            task,
            stats,
            frames,
        };
        self.neighbours.insert(link, neighbour);
        self.publish_peers();
        Ok(())
    }

    fn check_manners(
        &self,
        peer: PeerId,
        was_dialled: bool,
        by_lower_id: bool,
    ) -> Result<(), ConnectionError> {
        if self.swarm.behaviour().gate.is_banned(peer) {
            return Err(ConnectionError::Banned);
        }
        // Each new link makes the node send its state again.
        let is_recent = |time: &Instant| time.elapsed() < self.shared.limits().round / 2;
        if !was_dialled && self.accepted_at.get(&peer).is_some_and(is_recent) {
            return Err(ConnectionError::TooSoon);
        }
        // Where two dials cross, both ends keep the same one, in whichever order they see them. A link
        // older than any dial was not crossed: the peer's host has lost it, and must not have to wait.
        let was_crossed = |old: &Neighbour| {
            old.was_dialled_by_lower_id && old.opened.elapsed() < self.shared.limits().patience
        };
        if !by_lower_id && self.neighbour(peer).is_some_and(was_crossed) {
            return Err(ConnectionError::Replaced);
        }
        Ok(())
    }

    fn take_place(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        claim: Option<Claim>,
        has_shown_ticket: bool,
    ) -> Option<Link> {
        let member_link = self.static_peers.listed.get(&peer).and_then(|listed| listed.link);
        let link = member_link.or_else(|| self.numbers.choose(peer, self.static_peers.reserved_links))?;
        // From here on the overlay itself ends the attempt.
        let target = self.dials.get_mut(&id).and_then(|dial| dial.target.take());
        let is_admitted = match self.open_parts() {
            Some((directory, dht)) => directory.admit(peer, claim, target, has_shown_ticket, dht),
            None => self.static_peers.listed.contains_key(&peer),
        };
        is_admitted.then_some(link)
    }
}
