//! The disk of a node on the stage.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use bcube_consensus::chain::epochs::Epochs;
use bcube_consensus::chain::{Store, Write};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Block, Choice, Hash, Outcome, Slot};

use crate::stage::{Members, data_of};

#[derive(Default)]
struct DiskData {
    results: BTreeMap<Slot, Choice>,
    blocks: BTreeMap<Slot, Block>,
    memo: Option<Vec<u8>>,
    executed: Slot,
}

#[derive(Clone, Default)]
pub(crate) struct Disk(Rc<RefCell<DiskData>>);

impl Disk {
    /// It has these slots skipped, but for `blocks`.
    pub(crate) fn with(skips: Range<u64>, blocks: &[(u64, &Block)]) -> Disk {
        let mut data = DiskData::default();
        data.results.extend(skips.map(|slot| (Slot(slot), Choice::Skip)));
        for &(slot, block) in blocks {
            data.results.insert(Slot(slot), Choice::Block(block.root()));
            data.blocks.insert(Slot(slot), block.clone());
        }
        Disk(Rc::new(RefCell::new(data)))
    }

    pub(crate) fn result(&self, slot: Slot) -> Option<Choice> {
        self.0.borrow().results.get(&slot).copied()
    }
}

impl Store for Disk {
    type Error = ();
    fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, ()> {
        let mut runs: Vec<(Range<Slot>, Choice)> = Vec::new();
        for (&slot, &choice) in self.0.borrow().results.range(slots.start..slots.end.max(slots.start)) {
            match runs.last_mut() {
                Some((run, Choice::Skip)) if run.end == slot && choice == Choice::Skip => {
                    run.end = slot.next()
                }
                _ => runs.push((slot..slot.next(), choice)),
            }
        }
        runs.truncate(most);
        Ok(runs)
    }
    fn block(&self, slot: Slot) -> Result<Option<BlockData>, ()> {
        Ok(self.0.borrow().blocks.get(&slot).map(|block| data_of(slot, block)))
    }
    fn executed(&self) -> Result<Slot, ()> {
        Ok(self.0.borrow().executed)
    }
    fn chain_hash(&self, _: Slot) -> Result<Option<Hash>, ()> {
        Ok(None)
    }
    fn memo(&self) -> Result<Option<Vec<u8>>, ()> {
        Ok(self.0.borrow().memo.clone())
    }
    fn write(&mut self, writes: Vec<Write>) -> Result<(), ()> {
        let mut disk = self.0.borrow_mut();
        for write in writes {
            match write {
                Write::Decided(decision) => {
                    let choice = decision.outcome.root().map_or(Choice::Skip, Choice::Block);
                    disk.results.insert(decision.slot, choice);
                    if let Outcome::Block(block) = decision.outcome {
                        disk.blocks.insert(decision.slot, block);
                    }
                }
                Write::Block(slot, block) => _ = disk.blocks.insert(slot, block),
                Write::Adopted(slots, choice) => {
                    disk.results.extend((slots.start.0..slots.end.0).map(|slot| (Slot(slot), choice)))
                }
                Write::Memo(memo) => disk.memo = Some(memo),
            }
        }
        Ok(())
    }
}

pub(crate) fn execute(disk: &Disk, epochs: &mut Epochs<Members>) {
    let mut disk = disk.0.borrow_mut();
    while let Some(&choice) = disk.results.get(&disk.executed) {
        disk.executed = disk.executed.next();
        match choice {
            Choice::Skip => epochs.note_skips(disk.executed, false),
            Choice::Block(root) => _ = epochs.note_block(&root, &Default::default()),
        }
        epochs.publish().unwrap();
    }
}
