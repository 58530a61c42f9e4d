//! What outlasts a node's process, and the fuse that ends the process between two writes.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use bcube_consensus::chain::{Store, Write};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Block, Choice, Hash, Outcome, Slot};

#[derive(Debug)]
pub struct Killed;

/// A final result as it reaches the disk.
pub struct Entry {
    pub slots: Range<Slot>,
    pub choice: Choice,
    pub is_witnessed: bool,
}

#[derive(Default)]
pub struct Disk {
    /// By first slot: the end of the run, and its result.
    results: BTreeMap<Slot, (Slot, Choice)>,
    blocks: BTreeMap<Slot, Block>,
    pub memo: Option<Vec<u8>>,
    pub executed: Slot,
    /// The chain's hash after each executed block.
    pub chain: BTreeMap<Slot, Hash>,
    pub signed_through: Option<Slot>,
    pub fuse: Option<u32>,
    /// What the referee has yet to see.
    pub news: Vec<Entry>,
    /// A slot whose final result was written twice, or is without its data.
    pub spoiled: Option<Slot>,
}

impl Disk {
    /// A point at which the process can die.
    pub fn pass(&mut self) -> Result<(), Killed> {
        self.fuse = self.fuse.map(|left| left.checked_sub(1).ok_or(Killed)).transpose()?;
        Ok(())
    }

    pub fn results(&self, slots: Range<Slot>) -> impl Iterator<Item = (Range<Slot>, Choice)> {
        let from = self.results.range(..=slots.start).next_back().map_or(slots.start, |(&start, _)| start);
        (self.results.range(from..).take_while(move |(start, _)| **start < slots.end))
            .map(move |(&start, &(end, choice))| (start.max(slots.start)..end.min(slots.end), choice))
            .filter(|(run, _)| !run.is_empty())
    }

    pub fn result(&self, slot: Slot) -> Option<Choice> {
        self.results(slot..slot.next()).next().map(|(_, choice)| choice)
    }

    /// Executes the next run, if it is final.
    pub fn execute(&mut self) -> Result<bool, Killed> {
        let next = self.results(self.executed..Slot::NEVER).next();
        let Some((slots, choice)) = next.filter(|(slots, _)| slots.start == self.executed) else {
            return Ok(false);
        };
        self.pass()?;
        if let Choice::Block(root) = choice {
            let hash = Hash::of(&[&self.hash_before(slots.start).0, &slots.start.0.to_le_bytes(), &root.0]);
            self.chain.insert(slots.start, hash);
        }
        self.executed = slots.end;
        Ok(true)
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
                self.finalize(Entry {
                    slots: decision.slot..decision.slot.next(),
                    choice,
                    is_witnessed: true,
                });
            }
            Write::Block(slot, _) if self.result(slot).is_some() => self.spoiled = Some(slot),
            Write::Block(slot, block) => _ = self.blocks.insert(slot, block),
            Write::Adopted(slots, choice) => self.finalize(Entry { slots, choice, is_witnessed: false }),
            Write::Memo(memo) => self.memo = Some(memo),
        }
    }

    fn finalize(&mut self, entry: Entry) {
        let Range { start, end } = entry.slots;
        let held = self.blocks.get(&start).map(|block| Choice::Block(block.root()));
        let is_whole = entry.choice == Choice::Skip || (held == Some(entry.choice) && end == start.next());
        if !is_whole || self.results(start..end).next().is_some() {
            self.spoiled = Some(start);
            return;
        }
        self.results.insert(start, (end, entry.choice));
        self.news.push(entry);
    }
}

#[derive(Clone, Default)]
pub struct SharedDisk(pub Rc<RefCell<Disk>>);

impl Store for SharedDisk {
    type Error = Killed;

    fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, Killed> {
        Ok(self.0.borrow().results(slots).take(most).collect())
    }

    fn block(&self, slot: Slot) -> Result<Option<BlockData>, Killed> {
        Ok(self.0.borrow().blocks.get(&slot).and_then(|block| {
            Some(BlockData {
                slot,
                seal: block.seal().data().try_into().ok()?,
                payload: block.payload().into(),
            })
        }))
    }

    fn executed(&self) -> Result<Slot, Killed> {
        Ok(self.0.borrow().executed)
    }

    fn chain_hash(&self, end: Slot) -> Result<Option<Hash>, Killed> {
        let disk = self.0.borrow();
        Ok((end <= disk.executed).then(|| disk.hash_before(end)))
    }

    fn memo(&self) -> Result<Option<Vec<u8>>, Killed> {
        Ok(self.0.borrow().memo.clone())
    }

    fn write(&mut self, writes: Vec<Write>) -> Result<(), Killed> {
        let mut disk = self.0.borrow_mut();
        disk.pass()?;
        writes.into_iter().for_each(|write| disk.apply(write));
        disk.pass()
    }
}
