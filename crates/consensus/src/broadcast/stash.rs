//! Unverified leaves and seals of roots that may yet become the current one.

use std::sync::Arc;

use super::assembly::RESENT_PER_STEP;
use crate::{Aggregate, Bitmap, Hash, Leaf, Link, Params, Protocol};

/// What one neighbour sent of one root.
pub(super) struct Parcel {
    root: Hash,
    indexes: Bitmap,
    pub leaves: Vec<Arc<Leaf>>,
    pub seal_aggregate: Option<Arc<Aggregate>>,
}

#[derive(Default)]
struct Shelf {
    parcels: Vec<Parcel>,
    leaves: usize,
}

/// Each neighbour gets room for what an honest one could have sent, and no more.
#[derive(Default)]
pub(super) struct Stash {
    by_link: Vec<Shelf>,
}

impl Stash {
    /// The leaf must fit the parameters, which bounds its size.
    pub(super) fn add_leaf(&mut self, from: Link, leaf: &Arc<Leaf>, params: &Params) {
        let shelf = self.shelf(from);
        if shelf.has_room(params)
            && let Some(parcel) = shelf.parcel(leaf.root(), params)
            && parcel.indexes.insert(leaf.index())
        {
            parcel.leaves.push(leaf.clone());
            shelf.leaves += 1;
        }
    }

    /// Counts a leaf that is kept elsewhere. Returns `false` if the neighbour has no room left.
    pub(super) fn charge(&mut self, from: Link, params: &Params) -> bool {
        let shelf = self.shelf(from);
        let has_room = shelf.has_room(params);
        shelf.leaves += usize::from(has_room);
        has_room
    }

    pub(super) fn add_seal(&mut self, from: Link, root: &Hash, aggregate: &Arc<Aggregate>, params: &Params) {
        if let Some(parcel) = self.shelf(from).parcel(root, params)
            && parcel.seal_aggregate.as_ref().is_none_or(|earlier| earlier.weight() < aggregate.weight())
        {
            parcel.seal_aggregate = Some(aggregate.clone());
        }
    }

    /// Removes all that was sent of `root`. It is still kept, elsewhere, and so frees no room.
    pub(super) fn take(&mut self, root: &Hash) -> Vec<(Link, Parcel)> {
        let take_from = |(link, shelf): (u16, &mut Shelf)| {
            let position = shelf.parcels.iter().position(|parcel| parcel.root == *root)?;
            Some((Link(link), shelf.parcels.remove(position)))
        };
        (0..=u16::MAX).zip(&mut self.by_link).filter_map(take_from).collect()
    }

    pub(super) fn forget(&mut self, link: Link) {
        if let Some(shelf) = self.by_link.get_mut(usize::from(link.0)) {
            shelf.parcels = Vec::new();
        }
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.by_link.clear();
    }

    #[inline]
    fn shelf(&mut self, link: Link) -> &mut Shelf {
        let index = usize::from(link.0);
        if index >= self.by_link.len() {
            self.by_link.resize_with(index + 1, Shelf::default);
        }
        &mut self.by_link[index]
    }
}

/// The most leaves that one neighbour can make a node keep for one slot.
#[inline]
pub(crate) fn room_for_leaves(params: &Params) -> usize {
    match params.protocol() {
        // One at each step.
        Protocol::Classic => params.steps() as usize,
        // The stash is emptied at each step. With clock error, two of a neighbour's steps may
        // fall between two of ours, and so may a reconnect.
        Protocol::Express => 3 * (1 + RESENT_PER_STEP),
    }
}

impl Shelf {
    #[inline]
    fn has_room(&self, params: &Params) -> bool {
        self.leaves < room_for_leaves(params)
    }

    #[inline]
    fn parcel(&mut self, root: &Hash, params: &Params) -> Option<&mut Parcel> {
        let max_roots = match params.protocol() {
            // Only a heavier aggregate changes a node's current root, so it has at most `m` in turn.
            Protocol::Classic => usize::from(params.seats()),
            Protocol::Express => 1,
        };
        if let Some(position) = self.parcels.iter().rposition(|parcel| parcel.root == *root) {
            return self.parcels.get_mut(position);
        }
        if self.parcels.len() >= max_roots {
            return None;
        }
        self.parcels.push(Parcel {
            root: *root,
            indexes: Bitmap::default(),
            leaves: Vec::new(),
            seal_aggregate: None,
        });
        self.parcels.last_mut()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Block;

    #[test]
    fn a_flooding_neighbour_fills_only_its_own_room() {
        for (protocol, room) in [(Protocol::Classic, 2 * 3 + 20), (Protocol::Express, 9)] {
            let params = Params::new(protocol, 1, 3, 20, 19).unwrap();
            let blocks: Vec<_> =
                (0..50).map(|seal| Block::new(&params, &[1; 19], [seal; 32]).unwrap()).collect();
            let mut stash = Stash::default();
            for leaf in blocks.iter().flat_map(Block::fragments) {
                stash.add_leaf(Link(0), leaf, &params);
                stash.add_seal(Link(0), leaf.root(), &Arc::default(), &params);
            }
            assert_eq!(stash.by_link[0].leaves, room);
            assert!(stash.by_link[0].parcels.len() <= 3);

            stash.add_leaf(Link(1), blocks[49].seal(), &params);
            let kept = stash.take(&blocks[49].root());
            assert_eq!(
                kept.iter().map(|(link, parcel)| (link.0, parcel.leaves.len())).collect::<Vec<_>>(),
                [(1, 1)]
            );
        }
    }
}
