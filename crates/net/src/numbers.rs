//! Hands out link numbers, so that one seldom passes from a peer to another, and as late as can be.

use std::collections::BTreeMap;

use bcube_consensus::{Link, ValidatorId};
use libp2p::PeerId;

/// Consensus keeps sets of links as bitmaps, so numbers stay small.
const POOL: u16 = 1024;
/// Left free above the members' numbers, for those who join later.
const GAP: u16 = 64;
/// The numbers above it are for pinned peers.
pub(crate) const HIGHEST_MEMBER: u16 = u16::MAX - POOL - GAP - 1;

#[derive(Default)]
pub(crate) struct LinkNumbers {
    holders: BTreeMap<Link, Holder>,
    releases: u64,
}

/// The last peer that had a number.
pub(crate) struct Holder {
    pub peer: PeerId,
    pub validator: Option<ValidatorId>,
    /// Its place in the order of release, once it is free.
    released: Option<u64>,
}

impl LinkNumbers {
    /// The peer's last number, else a fresh one, else the one that has been free longest. Those below
    /// `reserved` are the members'.
    pub(crate) fn choose(&self, peer: PeerId, reserved: u16) -> Option<Link> {
        let spare = || self.holders.range(Link(reserved)..);
        let first = if reserved == 0 { 0 } else { reserved.saturating_add(GAP) };
        let own = spare().find(|(_, holder)| holder.peer == peer).map(|(link, _)| *link);
        own.or_else(|| {
            (first..first.saturating_add(POOL)).map(Link).find(|link| !self.holders.contains_key(link))
        })
        .or_else(|| Some(spare().filter_map(|(link, holder)| Some((holder.released?, *link))).min()?.1))
    }

    pub(crate) fn holder(&self, link: Link) -> Option<&Holder> {
        self.holders.get(&link)
    }

    pub(crate) fn assign(&mut self, link: Link, peer: PeerId, validator: Option<ValidatorId>) {
        self.holders.insert(link, Holder { peer, validator, released: None });
    }

    pub(crate) fn release(&mut self, link: Link) {
        self.releases += 1;
        if let Some(holder) = self.holders.get_mut(&link) {
            holder.released = Some(self.releases);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::peer;

    #[test]
    fn number_changes_hands_only_when_none_is_fresh_and_then_the_longest_free() {
        let mut numbers = LinkNumbers::default();
        for index in 0..POOL {
            assert_eq!(numbers.choose(peer(index.into()), 0), Some(Link(index)));
            numbers.assign(Link(index), peer(index.into()), None);
            if [7, 9].contains(&index) {
                numbers.release(Link(index));
            }
        }
        numbers.release(Link(3));
        assert_eq!(numbers.choose(peer(9), 0), Some(Link(9)));
        assert_eq!(numbers.choose(peer(5000), 0), Some(Link(7)));
    }
}
