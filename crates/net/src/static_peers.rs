//! The peers that are always dialled and admitted: a fixed network's members, and pinned peers.
//! It has no I/O and no clock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bcube_consensus::Link;
use bcube_ledger::HostPort;
use libp2p::PeerId;
use parking_lot::Mutex;
use tracing::error;

use super::numbers::HIGHEST_MEMBER;
use super::peer_stats::PeerStats;
use crate::config::Contact;
use bcube_replica::Member;

pub(crate) struct StaticPeers {
    own_peer: PeerId,
    pinned: Vec<Contact>,
    members: Vec<Member>,
    address_overrides: BTreeMap<String, HostPort>,
    pub listed: BTreeMap<PeerId, Listed>,
    /// The link numbers below this are the members'.
    pub reserved_links: u16,
}

pub(crate) struct Listed {
    pub name: String,
    pub address: HostPort,
    /// A member's link, whose number is its validator's.
    pub link: Option<Link>,
    dials_first: bool,
    /// It was listed at the start, and has since neither had a link nor failed to answer a dial.
    pub is_untried: bool,
    /// When it last had a link, or was listed.
    pub missing_since: Instant,
    /// What was last logged against it, so that a redial each round does not repeat it.
    pub complaint: Option<String>,
    /// Why its last link or dial ended.
    pub problem: Option<String>,
    pub stats: Arc<Mutex<PeerStats>>,
}

impl StaticPeers {
    pub(crate) fn new(
        own_peer: PeerId,
        pinned: Vec<Contact>,
        address_overrides: BTreeMap<String, HostPort>,
    ) -> Self {
        Self {
            own_peer,
            pinned,
            members: Vec::new(),
            address_overrides,
            listed: BTreeMap::new(),
            reserved_links: 0,
        }
    }

    pub(crate) fn set_pinned(&mut self, pinned: Vec<Contact>, now: Instant) {
        self.pinned = pinned;
        self.set_members(&self.members.clone(), now);
    }

    pub(crate) fn set_members(&mut self, members: &[Member], now: Instant) {
        self.members = members.to_vec();
        let members: BTreeMap<_, _> = members.iter().map(|member| (member.validator, member)).collect();
        // The members don't dial a node that they don't list, and may list it before it knows.
        let is_member = members.values().any(|member| member.peer_id.to_libp2p() == self.own_peer);
        let entry = |name, address, link, dials_first| Listed {
            name,
            address,
            link,
            dials_first,
            is_untried: false,
            missing_since: now,
            complaint: None,
            problem: None,
            stats: Arc::default(),
        };
        let mut listed = BTreeMap::new();
        for Member { validator, name, peer_id, address } in members.into_values() {
            let Some(number) = u16::try_from(validator.0).ok().filter(|number| *number <= HIGHEST_MEMBER)
            else {
                error!("can't connect to {name}: its validator id {validator} is above {HIGHEST_MEMBER}");
                continue;
            };
            self.reserved_links = self.reserved_links.max(number + 1);
            let address = self.address_overrides.get(name).unwrap_or(address).clone();
            let dials_first = !is_member || self.own_peer < peer_id.to_libp2p();
            listed.entry(peer_id.to_libp2p()).or_insert(entry(
                name.clone(),
                address,
                Some(Link(number)),
                dials_first,
            ));
        }
        for Contact { peer_id, address } in self.pinned.clone() {
            let peer = listed.entry(peer_id.to_libp2p()).or_insert(entry(
                peer_id.to_string(),
                address.clone(),
                None,
                true,
            ));
            (peer.address, peer.dials_first) = (address, true);
        }
        listed.remove(&self.own_peer);
        for (peer, old) in std::mem::replace(&mut self.listed, listed) {
            if let Some(new) = self.listed.get_mut(&peer) {
                (new.missing_since, new.complaint) = (old.missing_since, old.complaint);
                (new.problem, new.stats, new.is_untried) = (old.problem, old.stats, old.is_untried);
            }
        }
    }

    pub(crate) fn is_pinned(&self, peer: PeerId) -> bool {
        self.pinned.iter().any(|pinned| pinned.peer_id.to_libp2p() == peer)
    }
}

impl Listed {
    pub(crate) fn is_overdue(&self, now: Instant, patience: Duration) -> bool {
        now.saturating_duration_since(self.missing_since) > patience
    }

    /// Whether to dial it while it has no link. Of two members the lower peer id dials, so that connections
    /// seldom cross. The other joins in later, since the lower may lag and know only an old address. After a
    /// start it dials all at once, since it must know who can be reached before it takes silence for consent.
    pub(crate) fn is_dialled(&self, now: Instant, patience: Duration) -> bool {
        self.dials_first || self.is_untried || self.is_overdue(now, patience)
    }
}

#[cfg(test)]
mod tests {
    use bcube_consensus::ValidatorId;

    use super::*;
    use crate::tests::peer;

    const PATIENCE: Duration = Duration::from_secs(10);

    fn address(port: u16) -> HostPort {
        ([127, 0, 0, 1], port).into()
    }

    fn member(index: u32, port: u16) -> Member {
        let (name, peer_id) = (format!("node-{index}"), bcube_spec::PeerId::from_libp2p(peer(index)));
        Member { validator: ValidatorId(index), name, peer_id, address: address(port) }
    }

    #[test]
    fn member_dials_higher_ids_first_and_an_outsider_dials_all() {
        let (mut static_peers, start) =
            (StaticPeers::new(peer(1), Vec::new(), BTreeMap::new()), Instant::now());
        let dialled = |static_peers: &StaticPeers, now| {
            [0, 2].map(|id| static_peers.listed[&peer(id)].is_dialled(now, PATIENCE))
        };
        static_peers.set_members(&[member(0, 1), member(2, 1)], start);
        assert_eq!(dialled(&static_peers, start), [true, true]);
        static_peers.set_members(&[member(0, 1), member(1, 1), member(2, 1)], start + PATIENCE);
        assert_eq!(dialled(&static_peers, start + PATIENCE), [false, true]);
        assert_eq!(dialled(&static_peers, start + 2 * PATIENCE), [true, true]);
    }

    #[test]
    fn changed_address_is_followed_unless_the_config_names_another() {
        let pinned =
            vec![Contact { peer_id: bcube_spec::PeerId::from_libp2p(peer(3)), address: address(30) }];
        let mut static_peers = StaticPeers::new(peer(0), pinned, [("node-2".into(), address(20))].into());
        for port in [1, 2] {
            static_peers.set_members(&[1, 2, 3].map(|index| member(index, port)), Instant::now());
            assert_eq!(
                [1, 2, 3].map(|index| static_peers.listed[&peer(index)].address.port()),
                [port, 20, 30]
            );
        }
    }
}
