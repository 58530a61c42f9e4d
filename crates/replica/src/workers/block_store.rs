//! The ledger and the journal as one record: the ledger has the executed slots, and the journal the rest.
//!
//! The journal drops entries only in [`Store::write`], so none vanishes between two reads here.

use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::{Store, Write};
use bcube_consensus::wire::BlockData;
use bcube_consensus::{Choice, Hash, Slot};
use bcube_ledger::LedgerError;

use crate::chain::Chain;
use crate::error::NodeError;
use crate::history::still_kept;
use crate::host::{Host, Observation, Task};
use crate::storage::SlotRecord;

pub(super) struct BlockStore {
    pub chain: Arc<Chain>,
    pub host: Arc<dyn Host>,
}

impl Store for BlockStore {
    type Error = NodeError;

    fn results(&self, slots: Range<Slot>, most: usize) -> Result<Vec<(Range<Slot>, Choice)>, NodeError> {
        let snapshot = self.chain.ledger.snapshot()?;
        let executed = snapshot.runs(slots.start.0..slots.end.0, most)?.into_iter().map(|(run, root)| {
            (Slot(run.start)..Slot(run.end), root.map_or(Choice::Skip, |root| Choice::Block(Hash(root.0))))
        });
        let mut results: Vec<_> = executed.collect();
        let rest = slots.start.max(Slot(snapshot.next_slot()?))..slots.end;
        results.extend(self.chain.journal.results(rest, most.saturating_sub(results.len()))?);
        Ok(results)
    }

    fn block(&self, slot: Slot) -> Result<Option<BlockData>, NodeError> {
        let snapshot = self.chain.ledger.snapshot()?;
        // For a pruned one, the neighbour asks another.
        let Some(stored) = still_kept(snapshot.slot(slot.0))? else { return Ok(None) };
        let Some(payload) = still_kept(snapshot.payload(slot.0))? else { return Ok(None) };
        let Some(stored) = stored else { return self.chain.journal.block(slot) };
        let record =
            SlotRecord::decode(&stored.record).map_err(|error| LedgerError::Damaged(error.to_string()))?;
        let data = record.seal().zip(payload);
        Ok(data.map(|(seal, payload)| BlockData { slot, seal, payload: payload.into() }))
    }

    fn executed(&self) -> Result<Slot, NodeError> {
        Ok(Slot(self.chain.ledger.snapshot()?.next_slot()?))
    }

    /// A header holds its slot and its root, so the last block's hash fixes every result up to it.
    fn chain_hash(&self, end: Slot) -> Result<Option<Hash>, NodeError> {
        let header = still_kept(self.chain.ledger.snapshot()?.last_block_before(end.0))?.flatten();
        Ok(header.map(|header| Hash(header.hash().0)))
    }

    fn first_known(&self) -> Result<Slot, NodeError> {
        Ok(Slot(self.chain.ledger.snapshot()?.first_slot()))
    }

    fn memo(&self) -> Result<Option<Vec<u8>>, NodeError> {
        self.chain.journal.sync_state()
    }

    fn write(&mut self, writes: Vec<Write>) -> Result<(), NodeError> {
        let executed = self.executed()?;
        if self.chain.staged.stage(&writes) {
            self.host.wake(Task::Executor);
        }
        let written = self.chain.journal.write(&writes, executed);
        self.chain.staged.clear();
        written?;
        self.host.observe(Observation::Stored(&writes));
        self.host.wake(Task::Executor);
        Ok(())
    }
}
