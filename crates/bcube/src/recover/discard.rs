//! Undoing what a stopped node has confirmed against its operator's record.

use std::collections::HashSet;

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{Transaction as _, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, Bytes};
use anyhow::Context;
use bcube_consensus::Slot;
use serde::Serialize;

use super::local_chain::Stopped;
use crate::output::note;
use crate::progress::Progress;

/// All that the node holds from one slot on.
#[derive(Serialize)]
pub(super) struct Discard {
    pub from_slot: u64,
    /// The block that becomes the head.
    pub last_kept_block: u64,
    pub executed_blocks: u64,
    /// Blocks that were confirmed, and waited for an earlier slot.
    pub waiting_blocks: usize,
    pub transactions: Vec<Transaction>,
}

#[derive(Serialize)]
pub(super) struct Transaction {
    pub hash: B256,
    pub from: Address,
    pub nonce: u64,
    /// `None` if it was not executed.
    pub block: Option<u64>,
    pub raw: Bytes,
}

impl Transaction {
    fn new(signed: &Recovered<TxEnvelope>, block: Option<u64>) -> Self {
        let (hash, raw) = (*signed.tx_hash(), signed.encoded_2718().into());
        Self { hash, from: signed.signer(), nonce: signed.nonce(), block, raw }
    }
}

impl Discard {
    pub(super) fn prepare(node: &Stopped, from_slot: u64) -> anyhow::Result<Self> {
        let snapshot = node.ledger.snapshot()?;
        let head = snapshot.head()?.number;
        let last_kept_block = snapshot.last_block_before(from_slot)?.map_or(head, |kept| kept.number);
        if last_kept_block < head && snapshot.oldest_block() > 0 {
            let in_use = |()| bcube_node::blocks_in_use(&node.spec, &node.ledger, &snapshot, last_kept_block);
            snapshot.check_rewind(last_kept_block).and_then(in_use).with_context(|| {
                format!("cannot go back to block {last_kept_block}; restore the node from a snapshot of the right chain")
            })?;
        }
        let mut transactions = Vec::new();
        for number in last_kept_block + 1..=head {
            let block =
                snapshot.block(number)?.with_context(|| format!("the database lacks block {number}"))?;
            transactions.extend(
                block
                    .transactions
                    .iter()
                    .map(|executed| Transaction::new(&executed.transaction, Some(number))),
            );
        }
        let runs = node.waiting_runs(from_slot..Slot::NEVER.0, usize::MAX)?;
        let waiting = runs.iter().filter_map(|(slots, root)| root.map(|_| Slot(slots.start)));
        let mut seen = HashSet::new();
        for slot in waiting.clone() {
            let block = node
                .journal
                .block(slot)?
                .with_context(|| format!("the journal lacks the block of slot {slot}"))?;
            for signed in node.ledger.transactions_in(&block.payload) {
                if seen.insert(*signed.tx_hash()) && snapshot.transaction(*signed.tx_hash())?.is_none() {
                    transactions.push(Transaction::new(&signed, None));
                }
            }
        }
        let (executed_blocks, waiting_blocks) = (head - last_kept_block, waiting.count());
        Ok(Self { from_slot, last_kept_block, executed_blocks, waiting_blocks, transactions })
    }

    /// Wherever a crash stops this, no transaction is lost, and `bcube recover` can finish the work.
    pub(super) fn apply(&self, node: Stopped) -> anyhow::Result<()> {
        let returned: Vec<Bytes> = self.transactions.iter().map(|discarded| discarded.raw.clone()).collect();
        node.ledger.return_at_next_start(&returned)?;
        node.journal.forget_from(Slot(self.from_slot))?;
        if self.from_slot < node.ledger.next_slot() {
            node.archive.forget_from(self.from_slot, self.last_kept_block)?;
            note(format!("undoing the blocks after block {}", self.last_kept_block));
            let progress = Progress::new();
            node.ledger.rewind(self.from_slot, |done| {
                progress.show(done as f64 / self.from_slot as f64, "undoing")
            })?;
        }
        Ok(())
    }
}
