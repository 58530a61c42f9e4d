//! Executes and stores confirmed slots, in order.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};

use bcube_consensus::{Decision, Outcome};
use bcube_ledger::ConfirmedSlot;
use tracing::{debug, info, warn};

use super::Node;
use super::record::SlotRecord;
use crate::NodeError;
use crate::threads::Threads;

/// The memory that full blocks may take while they wait.
const BACKLOG_BYTES: usize = 256 << 20;

pub struct Executor {
    node: Arc<Node>,
    decisions: SyncSender<Decision>,
    capacity: usize,
}

pub fn spawn(node: Arc<Node>, threads: &mut Threads) -> Result<Executor, NodeError> {
    let capacity = (BACKLOG_BYTES / node.network.params.max_block_bytes() as usize).clamp(16, 4096);
    let (decisions, waiting) = sync_channel(capacity);
    let executor = Executor { node: node.clone(), decisions, capacity };
    threads.spawn("executor", move || waiting.iter().try_for_each(|decision| apply(&node, &decision)))?;
    Ok(executor)
}

impl Executor {
    /// Never waits: a node whose execution falls too far behind freezes.
    pub fn execute(&self, decision: Decision) {
        if self.node.frozen.get().is_some() {
            return;
        }
        let is_block = matches!(decision.outcome, Outcome::Block(_));
        self.node.backlog.fetch_add(is_block.into(), Ordering::Relaxed);
        if let Err(TrySendError::Full(decision)) = self.decisions.try_send(decision) {
            self.node.backlog.fetch_sub(is_block.into(), Ordering::Relaxed);
            self.node.freeze(decision.slot, &format!("execution fell {} slots behind", self.capacity));
        }
    }
}

fn apply(node: &Node, decision: &Decision) -> Result<(), NodeError> {
    let slot = decision.slot;
    let proposer = node.network.proposer(slot);
    let (root, payload) = match &decision.outcome {
        Outcome::Block(block) => (block.root().0.into(), Some(block.payload().into())),
        Outcome::Skipped(_) => Default::default(),
    };
    let applied = node.ledger.apply(ConfirmedSlot {
        slot: slot.0,
        timestamp: node.network.schedule.start(slot).0 / 1000,
        proposer: node.owner_of(proposer),
        root,
        payload,
        record: SlotRecord::of(decision).encode(),
    })?;

    let proposer = node.name_of(proposer);
    if let Outcome::Skipped(reason) = decision.outcome {
        info!("slot {slot} of {proposer} is skipped: {reason}");
    }
    if let Some(block) = applied.block {
        node.backlog.fetch_sub(1, Ordering::Relaxed);
        let line = format!("slot {slot} of {proposer} is block {}", block.number);
        match (block.fault, block.transactions) {
            (Some(fault), _) => warn!("{line}, which is empty: {fault}"),
            (None, 0) => debug!("{line}, which is empty"),
            (None, transactions) => info!(transactions, gas = block.gas_used, hash = %block.hash, "{line}"),
        }
    }
    Ok(())
}
