//! What outlasts a node's process.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Range;
use std::rc::Rc;

use bcube_consensus::chain::{Store, Write};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Block, Choice, Hash, Outcome, Slot};

use crate::cluster::history::History;

/// A final result as it reaches the disk.
pub(super) struct Entry {
    pub slots: Range<Slot>,
    pub choice: Choice,
}

#[derive(Default)]
pub(super) struct Disk {
    pub history: History,
    blocks: BTreeMap<Slot, Block>,
    pub memo: Option<Vec<u8>>,
    pub executed: Slot,
    /// The chain's hash after each executed block.
    pub chain: BTreeMap<Slot, Hash>,
    pub signed_through: Option<Slot>,
    /// What the referee has yet to see.
    pub news: Vec<Entry>,
    /// A slot whose final result was written twice, or is without its data.
    pub spoiled: Option<Slot>,
}

impl Disk {
    /// Executes the next run, if it is final.
    pub(super) fn execute(&mut self) -> bool {
        let next = self.history.results(self.executed..Slot::NEVER).next();
        let Some((slots, choice)) = next.filter(|(slots, _)| slots.start == self.executed) else {
            return false;
        };
        if let Choice::Block(root) = choice {
            let hash = Hash::of(&[&self.hash_before(slots.start).0, &slots.start.0.to_le_bytes(), &root.0]);
            self.chain.insert(slots.start, hash);
        }
        self.executed = slots.end;
        true
    }

    fn hash_before(&self, end: Slot) -> Hash {
        self.chain.range(..end).next_back().map(|(_, &hash)| hash).unwrap_or_default()
    }

    fn apply(&mut self, write: Write) {
        match write {
            Write::Decided(decision) => {
                let choice = decision.outcome.root().map_or(Choice::Skip, Choice::Block);
                if let Outcome::Block(block) = decision.outcome {
                    self.apply(Write::Block(decision.slot, block));
                }
                self.finalize(Entry { slots: decision.slot..decision.slot.next(), choice });
            }
            Write::Block(slot, _) if self.history.result(slot).is_some() => self.spoiled = Some(slot),
            Write::Block(slot, block) => _ = self.blocks.insert(slot, block),
            Write::Adopted(slots, choice) => self.finalize(Entry { slots, choice }),
            Write::Memo(memo) => self.memo = Some(memo),
        }
    }

    fn finalize(&mut self, entry: Entry) {
        let Range { start, end } = entry.slots;
        let held = self.blocks.get(&start).map(|block| Choice::Block(block.root()));
        let is_whole = entry.choice == Choice::Skip || (held == Some(entry.choice) && end == start.next());
        if !is_whole || self.history.results(start..end).next().is_some() {
            self.spoiled = Some(start);
            return;
        }
        self.history.insert(start..end, entry.choice);
        self.news.push(entry);
    }
}

#[derive(Clone, Default)]
pub(super) struct SharedDisk(pub Rc<RefCell<Disk>>);

impl Store for SharedDisk {
    type Error = Infallible;

    fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, Infallible> {
        Ok(self.0.borrow().history.results(slots).take(most).collect())
    }

    fn block(&self, slot: Slot) -> Result<Option<BlockData>, Infallible> {
        Ok(self.0.borrow().blocks.get(&slot).and_then(|block| {
            Some(BlockData {
                slot,
                seal: block.seal().data().try_into().ok()?,
                payload: block.payload().into(),
            })
        }))
    }

    fn executed(&self) -> Result<Slot, Infallible> {
        Ok(self.0.borrow().executed)
    }

    fn chain_hash(&self, end: Slot) -> Result<Option<Hash>, Infallible> {
        let disk = self.0.borrow();
        Ok((end <= disk.executed).then(|| disk.hash_before(end)))
    }

    fn memo(&self) -> Result<Option<Vec<u8>>, Infallible> {
        Ok(self.0.borrow().memo.clone())
    }

    fn write(&mut self, writes: Vec<Write>) -> Result<(), Infallible> {
        let mut disk = self.0.borrow_mut();
        writes.into_iter().for_each(|write| disk.apply(write));
        Ok(())
    }
}
