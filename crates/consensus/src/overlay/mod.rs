//! Who may be whose neighbour in an `open` network, so that a place costs stake.
//!
//! Each validator has a few [`Ticket`]s, and each ticket names a *host*, drawn by stake. A host keeps its places for
//! *guests* that show one, so each of the attackers' validators dials no more nodes than any other. Where more tickets
//! name a host than it has room for, its private [`Lottery`] chooses by the guests' stake. [`Places`] hands a place over
//! without a gap.
//!
//! Attackers can aim a ticket by trying keys before they register. They can't choose whom a node's own tickets name.

mod lottery;
mod places;
mod ticket;

pub use lottery::{Demand, Lottery, places_wanted};
pub use places::{Claim, Places, SETTLING_ROUNDS};
pub use ticket::Ticket;

use crate::plan::dials_and_accepts;

/// The most neighbours that a node can be given.
pub const MOST_PLACES: u16 = 1000;
/// One place in so many is kept for handing others over.
const PLACES_PER_SPARE: usize = 42;

/// How a node's places are divided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    /// All of them.
    pub all: usize,
    /// For the hosts of its own tickets.
    pub hosts: usize,
    /// For those whose tickets name it.
    pub guests: usize,
    /// For a newcomer, while the holder that it displaces has notice.
    pub spare: usize,
    /// While places are free: the most validators that come without a winning ticket.
    pub visitors: usize,
    /// The same for peers that are no validators.
    pub strangers: usize,
}

impl Capacity {
    /// `degree` is the chain's. A node has fewer `places` if it pins peers, and more if it has the bandwidth.
    pub fn new(degree: u16, places: u16) -> Capacity {
        let (hosts, usual_guests) = dials_and_accepts(degree.min(places));
        let (all, usual_guests) = (usize::from(places), usize::from(usual_guests));
        let hosts = all.min(hosts.into());
        let spare = if usual_guests < 8 { 0 } else { (all / PLACES_PER_SPARE).max(1) };
        let (visitors, strangers) = ((usual_guests / 10).max(1), (usual_guests / 4).max(1));
        Capacity { all, hosts, guests: all - hosts - spare, spare, visitors, strangers }
    }
}
