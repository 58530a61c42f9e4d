//! Dials, once a round, whom the static peers and the overlay ask for.

use std::net::SocketAddr;
use std::sync::atomic::Ordering;
use std::time::Instant;

use libp2p::PeerId;
use libp2p::swarm::ConnectionId;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use tracing::{debug, warn};

use super::{Dial, Mesh};
use crate::connection::ConnectionError;
use crate::names::Names;
use crate::overlay::Action;
use crate::reach::multiaddress;

/// How often the bootstrap addresses are dialled: with no neighbour, and with some, which may be an island.
const BOOTSTRAP_ROUNDS_ALONE: u64 = 4;
const BOOTSTRAP_ROUNDS: u64 = 128;
/// One each to resolve a bootstrap name, reach it, look validators up, and dial them.
const DISCOVERY_ROUNDS: u64 = 4;

impl Mesh {
    pub(super) fn dial_missing(&mut self) {
        self.dial_listed();
        let limits = self.shared.limits();
        let Some((directory, dht)) = self.open_parts() else { return };
        let mut dials = Vec::new();
        for action in directory.next_round(&limits, dht) {
            match action {
                Action::LookUp(validator) => dht.look_up(validator),
                Action::Dial(target, peer, address) if dht.reach.covers(address) => {
                    dials.push((target, peer, address))
                }
                Action::Dial(target, ..) => directory.overlay.dial_failed(target),
            }
        }
        // A holder's notice may have ended.
        self.follow_places();
        for (target, peer, address) in dials {
            self.dial(Dial { peer, target: Some(target) }, vec![address]);
        }
        self.dial_bootstrap();
    }

    /// Returns the peer, if this was a dial for a link.
    pub(super) fn fail_dial(&mut self, id: ConnectionId) -> Option<PeerId> {
        let Dial { peer, target } = self.dials.remove(&id)?;
        if let Some((directory, target)) = self.directory.as_mut().zip(target) {
            directory.overlay.dial_failed(target);
        }
        self.static_peers.listed.entry(peer).and_modify(|listed| listed.is_untried = false);
        Some(peer)
    }

    /// Tells the replica once every dial of the start has ended. In an open network the peers must first be
    /// found, so there it waits for a lull in the dials, or until the first of them has had all its time.
    pub(super) fn review_first_dials(&self) {
        if !self.shared.is_dialling.load(Ordering::Relaxed) {
            return;
        }
        let limits = self.shared.limits();
        let later_rounds = self.round.checked_sub(DISCOVERY_ROUNDS);
        let has_found = later_rounds.is_some_and(|rounds| {
            self.dials.is_empty() || limits.round.saturating_mul(rounds as u32) > limits.patience
        });
        if self.static_peers.listed.values().all(|listed| !listed.is_untried)
            && (self.directory.is_none() || has_found)
        {
            self.shared.is_dialling.store(false, Ordering::Release);
        }
    }

    pub(super) fn look_for_twin(&mut self) {
        if self.twin_watch.next_round()
            && let Some(address) = &self.probed_address
        {
            let options = DialOpts::peer_id(*self.swarm.local_peer_id())
                .addresses(self.names.refresh(address).into_iter().map(multiaddress).collect())
                .condition(PeerCondition::NotDialing)
                .allocate_new_port();
            if let Err(error) = self.swarm.dial(options.build()) {
                debug!("not dialling this node's listed address: {error}");
            }
        }
        self.shared.has_twin.store(self.twin_watch.has_twin(), Ordering::Relaxed);
    }

    fn dial_listed(&mut self) {
        let (now, patience) = (Instant::now(), self.shared.limits().patience);
        let mut due = Vec::new();
        for (&peer, listed) in &self.static_peers.listed {
            if self.neighbour(peer).is_some() || self.swarm.behaviour().gate.is_banned(peer) {
                continue;
            }
            // Even a peer that is to dial first needs its name resolved, for the gate to know its host.
            let addresses = self.names.refresh(&listed.address);
            let is_news = listed.complaint.is_none() && listed.is_overdue(now, patience);
            let unresolved = self.names.failure(&listed.address).map(ConnectionError::Unresolved);
            if listed.is_dialled(now, patience) {
                due.push((peer, addresses, unresolved.or(is_news.then_some(ConnectionError::Unreachable))));
            }
        }
        for (peer, addresses, error) in due {
            if let Some(error) = error {
                self.static_peers.listed.entry(peer).and_modify(|listed| listed.is_untried = false);
                self.complain(peer, &error);
            }
            if !addresses.is_empty() && !self.dials.values().any(|dial| dial.peer == peer) {
                self.dial(Dial { peer, target: None }, addresses);
            }
        }
    }

    /// Whoever answers enters the DHT's routing table.
    fn dial_bootstrap(&mut self) {
        let is_alone = self.neighbours.is_empty();
        let look_up = if is_alone { Names::refresh } else { Names::known };
        let addresses: Vec<_> =
            self.discovery.bootstrap.iter().flat_map(|it| look_up(&self.names, it)).collect();
        if !self.round.is_multiple_of(if is_alone { BOOTSTRAP_ROUNDS_ALONE } else { BOOTSTRAP_ROUNDS }) {
            return;
        }
        if is_alone && self.round % BOOTSTRAP_ROUNDS == BOOTSTRAP_ROUNDS / 4 && self.discovery.dials_by_dht {
            let listed: Vec<_> = self.discovery.bootstrap.iter().map(ToString::to_string).collect();
            warn!("this node has no neighbour; check its bootstrap addresses [{}]", listed.join(", "));
        }
        for address in addresses {
            let options = DialOpts::unknown_peer_id().address(multiaddress(address)).allocate_new_port();
            if let Err(error) = self.swarm.dial(options.build()) {
                debug!("not dialling {address}: {error}");
            }
        }
    }

    fn dial(&mut self, dial: Dial, addresses: Vec<SocketAddr>) {
        // A connection that serves the DHT does not become a link.
        let options = DialOpts::peer_id(dial.peer)
            .addresses(addresses.iter().copied().map(multiaddress).collect())
            .condition(PeerCondition::Always)
            .allocate_new_port()
            .build();
        let id = options.connection_id();
        self.dials.insert(id, dial);
        self.swarm.behaviour_mut().gate.expect_link(id);
        if let Err(error) = self.swarm.dial(options) {
            debug!("not dialling {addresses:?}: {error}");
            self.fail_dial(id);
        }
    }
}
