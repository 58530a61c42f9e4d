//! The proven leaves of one root.

use std::sync::Arc;

use crate::{Bitmap, Block, Leaf};

enum Store {
    /// By index, with the seal last. Empty until a leaf has shown how many there are.
    Partial(Vec<Option<Arc<Leaf>>>),
    Whole(Block),
}

pub(super) struct Leaves {
    held: Bitmap,
    store: Store,
    /// The data fragments' indexes, in the order of their arrival.
    arrivals: Vec<u16>,
}

impl Leaves {
    pub(super) fn new() -> Leaves {
        Leaves { held: Bitmap::default(), store: Store::Partial(Vec::new()), arrivals: Vec::new() }
    }

    #[inline]
    pub(super) fn held(&self) -> &Bitmap {
        &self.held
    }

    /// Once every leaf is held.
    #[inline]
    pub(super) fn block(&self) -> Option<&Block> {
        match &self.store {
            Store::Whole(block) => Some(block),
            Store::Partial(_) => None,
        }
    }

    /// How many leaves the block has, seal included. 0 until one is held.
    pub(super) fn total(&self) -> usize {
        match &self.store {
            Store::Whole(block) => block.fragments().len() + 1,
            Store::Partial(leaves) => leaves.len(),
        }
    }

    pub(super) fn get(&self, index: u16) -> Option<&Arc<Leaf>> {
        match &self.store {
            Store::Whole(block) if index == block.seal().index() => Some(block.seal()),
            Store::Whole(block) => block.fragments().get(usize::from(index)),
            Store::Partial(leaves) => leaves.get(usize::from(index))?.as_ref(),
        }
    }

    #[inline]
    pub(super) fn seal(&self) -> Option<&Arc<Leaf>> {
        match &self.store {
            Store::Whole(block) => Some(block.seal()),
            Store::Partial(leaves) => leaves.last()?.as_ref(),
        }
    }

    /// The index of the data fragment that came `turn`-th.
    #[inline]
    pub(super) fn index_in_turn(&self, turn: usize) -> Option<u16> {
        self.arrivals.get(turn).copied()
    }

    /// Adds a proven leaf that is not held yet. The root binds the count, so all agree on it.
    pub(super) fn add(&mut self, leaf: &Arc<Leaf>) {
        let Store::Partial(leaves) = &mut self.store else { return };
        let count = usize::from(leaf.count());
        if leaves.is_empty() {
            leaves.resize(count + 1, None);
            self.arrivals.reserve_exact(count);
        }
        let Some(place) = leaves.get_mut(usize::from(leaf.index())) else { return };
        *place = Some(leaf.clone());
        self.held.insert(leaf.index());
        if !leaf.is_seal() {
            self.arrivals.push(leaf.index());
        }
        if self.arrivals.len() == count
            && let Some(Some(seal)) = leaves.pop_if(|seal| seal.is_some())
        {
            self.store = Store::Whole(Block::from_leaves(leaves.drain(..).flatten().collect(), seal));
        }
    }
}
