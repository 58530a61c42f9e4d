//! Executing a chain, and deriving its epochs on the way.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::chain::epochs::{Epoch, EpochCommittees, Epochs, Progress};
use bcube_consensus::{Slot, ValidatorId};

use super::registry::Ledger;
use super::{Entry, Plan};

/// Its methods return `None` where a node would stop with an error.
pub struct Follower {
    pub(super) ledger: Ledger,
    roster: Arc<EpochCommittees>,
    epochs: Epochs<Ledger>,
    chain: Vec<Entry>,
    /// What was stored with the last block.
    stored: Vec<u8>,
    seen: BTreeMap<u64, Epoch>,
}

impl Follower {
    /// At genesis. It holds the keys of `own`.
    pub fn new(plan: &Plan, own: Option<ValidatorId>) -> Option<Follower> {
        let (ledger, roster) = (Ledger::new(plan, own), EpochCommittees::new(plan.charter));
        let progress = Progress::start(&plan.charter);
        let epochs = Epochs::open(roster.clone(), ledger.clone(), progress).ok()?;
        let (chain, seen) = Default::default();
        let mut follower = Follower { ledger, roster, epochs, chain, stored: progress.encode(), seen };
        follower.publish().map(|()| follower)
    }

    /// Forgets all but what a node stores. The roster is a new one.
    pub fn restart(&mut self) -> Option<()> {
        let (charter, mut progress) = (*self.roster.charter(), Progress::decode(&self.stored).ok()?);
        let stored_end = progress.next_slot();
        for entry in self.chain.iter().filter(|entry| entry.slots().start >= stored_end) {
            match entry {
                Entry::Skipped { slots, by_recovery: true } => progress.skip_by_recovery(slots.end, &charter),
                _ => progress.skip_to(entry.slots().end, &charter),
            }
        }
        self.roster = EpochCommittees::new(charter);
        self.epochs = Epochs::open(self.roster.clone(), self.ledger.clone(), progress).ok()?;
        self.publish()
    }

    /// Executes the chain's next entries, in as few batches as the epochs allow.
    pub fn execute(&mut self, entries: &[Entry]) -> Option<()> {
        for entry in entries {
            match entry {
                Entry::Block(slot, block) => {
                    if *slot >= self.epochs.batch_end() {
                        self.publish()?;
                    }
                    let seal = block.seal().data().try_into().ok()?;
                    self.stored = self.epochs.note_block(&block.root(), &seal).encode();
                    self.ledger.execute(*slot, &block.payload());
                }
                Entry::Skipped { slots, by_recovery: true } => self.epochs.note_voiding_skips(slots.end),
                Entry::Skipped { slots, by_recovery: false } => self.epochs.note_skips(slots.end, false),
            }
            self.chain.push(entry.clone());
        }
        self.publish()
    }

    /// The committees of the epochs that its chain has settled.
    pub fn roster(&self) -> &Arc<EpochCommittees> {
        &self.roster
    }

    /// What it has executed, from slot 0.
    pub fn chain(&self) -> &[Entry] {
        &self.chain
    }

    /// The first slot that it has not executed.
    pub fn next_slot(&self) -> Slot {
        self.chain.last().map_or(Slot(0), |entry| entry.slots().end)
    }

    /// Each epoch in which a batch began or ended.
    pub fn epochs(&self) -> &BTreeMap<u64, Epoch> {
        &self.seen
    }

    fn publish(&mut self) -> Option<()> {
        self.epochs.publish().ok()?;
        let number = self.roster.charter().epoch_of(self.next_slot());
        self.seen.insert(number, self.roster.epoch(number)?);
        Some(())
    }
}
