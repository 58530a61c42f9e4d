//! Tells operators who is connected, and why the others are not.

use bcube_consensus::ValidatorId;
use libp2p::PeerId;
use tracing::{debug, warn};

use super::Mesh;
use crate::connection::ConnectionError;
use crate::peer_stats::{Peer, PeerStats};

/// Past this, an unpinned peer's ban is only in the log.
const MOST_FORMER_VALIDATORS: usize = 1024;

pub(super) struct FormerValidator {
    id: ValidatorId,
    ban: Option<String>,
}

impl Mesh {
    /// Neighbours come and go, so only those that are pinned or banned stay in the report.
    pub(super) fn remember_validator(
        &mut self,
        peer: PeerId,
        validator: Option<ValidatorId>,
        ban: Option<&str>,
    ) {
        if let Some(id) = validator.filter(|_| self.directory.is_some())
            && self.former_validators.len() < MOST_FORMER_VALIDATORS
        {
            let former = self.former_validators.entry(peer).or_insert(FormerValidator { id, ban: None });
            (former.id, former.ban) =
                (id, ban.map(|reason| format!("it is banned: {reason}")).or(former.ban.take()));
        }
    }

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

    pub(super) fn publish_peers(&mut self) {
        let (gate, listed) = (&self.swarm.behaviour().gate, &self.static_peers.listed);
        self.former_validators.retain(|peer, _| listed.contains_key(peer) || gate.is_banned(*peer));
        let banned = self.former_validators.keys().copied().filter(|peer| self.neighbour(*peer).is_none());
        let unlisted = self
            .neighbours
            .values()
            .map(|it| it.peer)
            .chain(banned)
            .filter(|peer| !listed.contains_key(peer));
        let describe = |peer: PeerId| {
            let (listed, neighbour) = (listed.get(&peer), self.neighbour(peer));
            let former = self.former_validators.get(&peer).filter(|_| neighbour.is_none());
            let member = listed.and_then(|listed| listed.link).map(|link| ValidatorId(link.0.into()));
            let validator = neighbour.and_then(|it| it.validator).or(member).or(former.map(|it| it.id));
            let problem =
                listed.map_or(former.and_then(|it| it.ban.as_ref()), |listed| listed.problem.as_ref());
            let stats =
                neighbour.map(|it| &it.stats).or(listed.map(|it| &it.stats)).cloned().unwrap_or_default();
            let description = Peer {
                name: self.name_of(peer, validator),
                peer_id: bcube_spec::PeerId::from_libp2p(peer),
                address: listed.map(|listed| listed.address.clone()),
                validator,
                is_connected: neighbour.is_some(),
                problem: problem.filter(|_| neighbour.is_none()).cloned(),
                stats: PeerStats::default(),
            };
            (description, stats)
        };
        *self.shared.peers.lock() =
            self.static_peers.listed.keys().copied().chain(unlisted).map(describe).collect();
    }
}
