//! Offers nodes that catch up a false history, signed and with data that fits it.
//!
//! In the slots themselves the liars are silent, so that no vote of theirs betrays the true result.

use std::ops::Range;

use bcube_consensus::wire::{Account, BlockData, Finding};
use bcube_consensus::{Block, Choice, Hash, Params, Slot};

/// The same for all liars with one seed.
pub(crate) struct FalseHistory {
    pub params: Params,
    pub seed: u64,
}

impl FalseHistory {
    pub(crate) fn account(&self, slots: Range<Slot>) -> Account {
        let mut account = Account { start: slots.start, ..Account::default() };
        while account.end() < slots.end && !account.is_cut_short() {
            account.push(account.end().next(), Finding::Final(self.result(account.end())));
        }
        account
    }

    pub(crate) fn result(&self, slot: Slot) -> Choice {
        let block = self.block(slot).and_then(|data| Block::new(&self.params, &data.payload, data.seal).ok());
        block.map_or(Choice::Skip, |block| Choice::Block(block.root()))
    }

    /// One slot in four is said to be skipped. The rest get an empty block that nobody proposed.
    pub(crate) fn block(&self, slot: Slot) -> Option<BlockData> {
        let seal = self.chain_hash(slot).0;
        (!seal[0].is_multiple_of(4)).then_some(BlockData { slot, seal, payload: Vec::new() })
    }

    pub(crate) fn chain_hash(&self, end: Slot) -> Hash {
        Hash::of(&[b"bcube/lie", &self.seed.to_le_bytes(), &end.0.to_le_bytes()])
    }
}
