//! A store in memory, which checks that a final result is never replaced and has its data.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Range;

use bcube_consensus::chain::{Store, Write};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Block, Choice, Hash, Outcome, Slot};

#[derive(Clone, Default)]
pub struct MemoryStore {
    /// In slot order.
    results: Vec<(Range<Slot>, Choice)>,
    blocks: BTreeMap<Slot, Block>,
    pub memos: Vec<Vec<u8>>,
    has_foreign_memo: bool,
    /// Where a real store would stop the node, since the memo names a block that it lacks.
    is_damaged: bool,
}

impl MemoryStore {
    /// One with the same blocks, no results, and this memo.
    pub fn with_memo(&self, memo: &[u8]) -> Self {
        Self {
            blocks: self.blocks.clone(),
            memos: vec![memo.into()],
            has_foreign_memo: true,
            ..Self::default()
        }
    }

    pub fn is_damaged(&self) -> bool {
        self.is_damaged
    }

    pub fn has_block(&self, slot: Slot) -> bool {
        self.within(slot..slot.next()).any(|(_, choice)| choice != Choice::Skip)
    }

    fn within(&self, slots: Range<Slot>) -> impl Iterator<Item = (Range<Slot>, Choice)> {
        let cut = move |run: &Range<Slot>| run.start.max(slots.start)..run.end.min(slots.end);
        self.results.iter().map(move |(run, choice)| (cut(run), *choice)).filter(|(run, _)| !run.is_empty())
    }

    fn settle(&mut self, slots: Range<Slot>, choice: Choice) {
        assert!(!slots.is_empty() && self.within(slots.clone()).next().is_none(), "{slots:?} settled twice");
        if let Choice::Block(root) = choice {
            assert_eq!(slots.start.next(), slots.end);
            self.is_damaged |= self.blocks.get(&slots.start).map(Block::root) != Some(root);
            assert!(self.has_foreign_memo || !self.is_damaged, "{slots:?} has no data");
        }
        self.results.push((slots, choice));
        self.results.sort_by_key(|(run, _)| run.start);
    }

    fn put(&mut self, slot: Slot, block: Block) {
        assert!(!self.has_block(slot), "the data of {slot:?} was replaced");
        self.blocks.insert(slot, block);
    }
}

impl Store for MemoryStore {
    type Error = Infallible;

    fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, Infallible> {
        Ok(self.within(slots).take(most).collect())
    }

    fn block(&self, slot: Slot) -> Result<Option<BlockData>, Infallible> {
        Ok(self.blocks.get(&slot).map(|block| BlockData {
            slot,
            seal: block.seal().data().try_into().unwrap(),
            payload: block.payload().into(),
        }))
    }

    fn executed(&self) -> Result<Slot, Infallible> {
        Ok(self.results.iter().fold(Slot(0), |next, (run, _)| if run.start == next { run.end } else { next }))
    }

    fn chain_hash(&self, end: Slot) -> Result<Option<Hash>, Infallible> {
        let hash = self.within(Slot(0)..end).fold(Hash::default(), |hash, (_, choice)| match choice {
            Choice::Block(root) => Hash::of(&[&hash.0, &root.0]),
            Choice::Skip => hash,
        });
        Ok((end <= self.executed()?).then_some(hash))
    }

    fn memo(&self) -> Result<Option<Vec<u8>>, Infallible> {
        Ok(self.memos.last().cloned())
    }

    fn write(&mut self, writes: Vec<Write>) -> Result<(), Infallible> {
        for write in writes {
            match write {
                Write::Decided(decision) => {
                    let (slot, root) = (decision.slot, decision.outcome.root());
                    if let Outcome::Block(block) = decision.outcome {
                        self.put(slot, block);
                    }
                    self.settle(slot..slot.next(), root.map_or(Choice::Skip, Choice::Block));
                }
                Write::Block(slot, block) => self.put(slot, block),
                Write::Adopted(slots, choice) => self.settle(slots, choice),
                Write::Memo(memo) => self.memos.push(memo),
            }
        }
        Ok(())
    }
}
