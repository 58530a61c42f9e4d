//! Which unconfirmed payloads hold which transactions.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::B256;

/// Past these bounds, payloads are forgotten. That costs only repeats.
pub(super) const MAX_ENTRIES: usize = 1 << 17;
const MAX_SLOTS: usize = 1 << 10;

/// The payloads of one kind of proposer: this node, or the others.
#[derive(Default)]
pub(super) struct InFlight {
    by_slot: BTreeMap<u64, Vec<B256>>,
    by_hash: BTreeSet<(B256, u64)>,
    entries: usize,
}

impl InFlight {
    /// The first payload of a slot stands. Returns the transactions of those that are forgotten to make room.
    pub(super) fn note(&mut self, slot: u64, hashes: Vec<B256>) -> Vec<B256> {
        let mut forgotten = Vec::new();
        if hashes.is_empty() || self.by_slot.contains_key(&slot) {
            return forgotten;
        }
        self.entries += hashes.len();
        self.by_hash.extend(hashes.iter().map(|hash| (*hash, slot)));
        self.by_slot.insert(slot, hashes);
        // The farthest slots go first, so that claims about the far future cannot hold the room for good.
        while (self.entries > MAX_ENTRIES || self.by_slot.len() > MAX_SLOTS)
            && let Some((&farthest, hashes)) = self.by_slot.last_key_value()
        {
            forgotten.extend(hashes);
            self.forget(farthest);
        }
        forgotten
    }

    pub(super) fn forget(&mut self, slot: u64) {
        for hash in self.by_slot.remove(&slot).unwrap_or_default() {
            self.by_hash.remove(&(hash, slot));
            self.entries -= 1;
        }
    }

    pub(super) fn forget_before(&mut self, end: u64) {
        while let Some((&slot, _)) = self.by_slot.range(..end).next() {
            self.forget(slot);
        }
    }

    pub(super) fn hashes_before(&self, end: u64) -> impl Iterator<Item = &B256> {
        self.by_slot.range(..end).flat_map(|(_, hashes)| hashes)
    }

    #[cfg(test)]
    pub(super) fn entries(&self) -> usize {
        self.by_hash.len()
    }

    /// The first slot, from `earliest` on, that holds the transaction.
    pub(super) fn first_slot(&self, hash: B256, earliest: u64) -> Option<u64> {
        self.by_hash.range((hash, earliest)..=(hash, u64::MAX)).next().map(|(_, slot)| *slot)
    }
}
