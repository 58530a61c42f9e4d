//! What the network is told: where to listen, and who the validators are.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bcube_consensus::overlay::{Capacity, MOST_PLACES};
use bcube_ledger::HostPort;

use crate::hello::Hello;
use crate::limits::Limits;
use crate::secret::NetworkSecret;
use bcube_replica::Validators;
use bcube_spec::PeerId;

/// All that [`Net::bind`](crate::Net::bind) needs.
pub struct Config {
    /// The transport key, from which this node's peer id follows.
    pub secret: NetworkSecret,
    /// With port 0 the system chooses one, and [`Net::listen_address`](crate::Net::listen_address) tells it.
    pub listen_address: SocketAddr,
    /// Where the others dial this node. An open validator publishes it, or else the address that it listens on.
    pub listed_address: Option<HostPort>,
    /// The first set. Later ones must be of the same kind.
    pub validators: Validators,
    /// By a member's name. These win over the addresses of every set.
    pub address_overrides: BTreeMap<String, HostPort>,
    /// Always dialled and admitted.
    pub pinned: Vec<Contact>,
    /// Used only with `open` validators.
    pub discovery: Discovery,
    /// A peer that sends another one is refused.
    pub hello: Hello,
    /// For the whole upload, and for each connection.
    pub limits: Limits,
    /// Added to the system's clock.
    pub clock_offset_ms: i64,
}

/// A peer to dial.
#[derive(Clone, Debug)]
pub struct Contact {
    /// The identity that it must prove in the handshake.
    pub peer_id: PeerId,
    /// An IP address or a DNS name, with a TCP port.
    pub address: HostPort,
}

/// How a node of an open network finds neighbours. A fixed network ignores it.
#[derive(Clone)]
pub struct Discovery {
    /// The chain's limit on neighbours, pinned ones included, for a node with the chain's bandwidth.
    pub degree: u16,
    /// A higher limit, for a node with as much more bandwidth.
    pub places: Option<u16>,
    /// Where a node that knows nobody asks first.
    pub bootstrap: Vec<HostPort>,
    /// If not, only pinned peers are dialled as neighbours.
    pub dials_by_dht: bool,
}

impl Discovery {
    /// The most neighbours.
    pub(crate) fn all_places(&self) -> u16 {
        self.places.unwrap_or(0).min(MOST_PLACES).max(self.degree)
    }

    /// What so many pinned peers leave.
    pub(crate) fn capacity_beside(&self, pinned: usize) -> Capacity {
        Capacity::new(self.degree, self.all_places().saturating_sub(pinned.try_into().unwrap_or(u16::MAX)))
    }
}

impl Default for Discovery {
    fn default() -> Self {
        Self { degree: 42, places: None, bootstrap: Vec::new(), dials_by_dht: true }
    }
}
