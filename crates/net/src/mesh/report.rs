//! Tells operators who is connected, and why the others are not.

use libp2p::PeerId;
use tracing::{debug, warn};

use super::Mesh;
use crate::connection::ConnectionError;
use crate::peer_stats::{Peer, PeerStats};

impl Mesh {
    /// Anyone can fail to connect, so only listed peers are worth a warning.
    pub(super) fn complain(&mut self, peer: PeerId, error: &ConnectionError) {
        let is_missing = self.neighbour(peer).is_none();
        let Some(listed) = self.static_peers.listed.get_mut(&peer).filter(|_| is_missing) else {
            return debug!("no link with {peer}: {error}");
        };
        let complaint = format!("can't connect to {} at {}: {error}", listed.name, listed.address);
        if listed.complaint.as_ref() != Some(&complaint) {
            warn!("{complaint}");
            listed.complaint = Some(complaint);
        }
        self.note_problem(peer, error);
    }

    /// A ban's reason stands while the ban does.
    pub(super) fn note_problem(&mut self, peer: PeerId, problem: &dyn std::fmt::Display) {
        if !self.swarm.behaviour().gate.is_banned(peer) {
            self.static_peers
                .listed
                .entry(peer)
                .and_modify(|listed| listed.problem = Some(problem.to_string()));
        }
    }

    pub(super) fn publish_peers(&self) {
        let unlisted = self
            .neighbours
            .values()
            .map(|it| it.peer)
            .filter(|peer| !self.static_peers.listed.contains_key(peer));
        let describe = |peer: PeerId| {
            let (listed, neighbour) = (self.static_peers.listed.get(&peer), self.neighbour(peer));
            let member =
                listed.and_then(|listed| listed.link).map(|link| bcube_consensus::ValidatorId(link.0.into()));
            let validator = neighbour.and_then(|neighbour| neighbour.validator).or(member);
            let stats =
                neighbour.map(|it| &it.stats).or(listed.map(|it| &it.stats)).cloned().unwrap_or_default();
            let description = Peer {
                name: self.name_of(peer, validator),
                peer_id: bcube_spec::PeerId::from_libp2p(peer),
                address: listed.map(|listed| listed.address.clone()),
                validator,
                is_connected: neighbour.is_some(),
                problem: listed.filter(|_| neighbour.is_none()).and_then(|listed| listed.problem.clone()),
                stats: PeerStats::default(),
            };
            (description, stats)
        };
        *self.shared.peers.lock() =
            self.static_peers.listed.keys().copied().chain(unlisted).map(describe).collect();
    }
}
