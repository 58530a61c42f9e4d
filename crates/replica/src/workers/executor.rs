//! Executes the journal's results, in slot order.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::epochs::Epochs;
use bcube_consensus::{Choice, Decision, Outcome, Slot, ValidatorId};
use bcube_ledger::{Applied, Bytes, Confirmed, ConfirmedSlot, Setting, Settings};
use parking_lot::Mutex;
use tracing::{debug, info, warn};

use super::backlog::Backlog;
use super::prover::ProverOutbox;
use super::worker::Worker;
use crate::chain::Chain;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::history;
use crate::members::{EpochMembers, Snapshots, printable_name};
use crate::storage::SlotRecord;

/// The most runs in one commit.
const BATCH_RUNS: usize = 256;
/// A batch ends with the block that takes it past this much payload, which bounds its memory.
const BATCH_BYTES: usize = 4 << 20;
/// Checking the signatures in this much takes about as long as a full batch's commit.
const UPCOMING_BYTES: usize = BATCH_BYTES / 2;

/// And with the block that takes it past this time. Clients and the next committees see nothing of it until it ends.
const BATCH_TIME: Duration = Duration::from_millis(500);
const PRUNING_GAP: Duration = Duration::from_secs(1);

type Runs = Vec<(Range<Slot>, SlotRecord)>;

pub(crate) struct Executor {
    node: Handle,
    epochs: Epochs<Snapshots>,
    backlog: Arc<Mutex<Backlog>>,
    /// Those whose validators the transport was last told of.
    snapshots: Vec<Slot>,
    prover: ProverOutbox,
    history: Option<Duration>,
    prune_at: Duration,
}

pub(crate) fn new(
    node: &Handle,
    epochs: Epochs<Snapshots>,
    prover: ProverOutbox,
    history: Option<Duration>,
) -> (Arc<Mutex<Backlog>>, Executor) {
    let (backlog, snapshots) = (Arc::<Mutex<_>>::default(), node.chain.members.snapshots_in_use());
    let (node, prune_at) = (node.clone(), Duration::ZERO);
    (backlog.clone(), Executor { node, epochs, backlog, snapshots, prover, history, prune_at })
}

impl Worker for Executor {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        let ledger = self.node.ledger();
        if let Some(unknown) =
            ledger.upgrades().first_unknown().filter(|it| it.first_slot <= ledger.next_slot())
        {
            return Err(NodeError::UnknownRevision {
                revision: unknown.settings[Setting::Revision],
                epoch: unknown.epoch,
            });
        }
        if self.node.board.health.lock().is_forked()
            || !execute_batch(&self.node, &mut self.epochs, &self.backlog)?
        {
            return Ok(None);
        }
        let members = &self.node.chain.members;
        members.check_named_block()?;
        self.epochs.publish()?;
        self.prover.note_executed();
        if std::mem::replace(&mut self.snapshots, members.snapshots_in_use()) != self.snapshots {
            self.node.links.transport.set_validators(members.for_network());
        }
        if let Some(history) = self.history.filter(|_| self.node.host.uptime() >= self.prune_at) {
            history::prune(&self.node.chain, history)?;
            self.prune_at = self.node.host.uptime() + PRUNING_GAP;
        }
        Ok(Some(Duration::ZERO))
    }
}

/// How many blocks wait only for the executor, or are running.
pub(super) fn waiting_blocks(chain: &Chain) -> Result<usize, NodeError> {
    let ready = ready_runs(chain, &chain.staged.all())?;
    Ok(ready.iter().filter(|(_, record)| record.choice() != Choice::Skip).count())
}

fn ready_runs(chain: &Chain, staged: &BTreeMap<Slot, Decision>) -> Result<Runs, NodeError> {
    let mut next = Slot(chain.ledger.next_slot());
    let mut runs = chain.journal.records(next..Slot::NEVER, BATCH_RUNS)?;
    runs.extend(staged.range(next..).map(|(&slot, decision)| (slot..slot.next(), SlotRecord::of(decision))));
    runs.sort_by_key(|(slots, _)| slots.start);
    runs.dedup_by_key(|(slots, _)| slots.start);
    let runs = runs.into_iter().take(BATCH_RUNS);
    Ok(runs.take_while(|(slots, _)| std::mem::replace(&mut next, slots.end) == slots.start).collect())
}

/// Returns whether there was anything to execute.
fn execute_batch(
    handle: &Handle,
    epochs: &mut Epochs<Snapshots>,
    backlog: &Mutex<Backlog>,
) -> Result<bool, NodeError> {
    let (chain, host) = (&*handle.chain, &handle.host);
    let staged = chain.staged.all();
    let ready = ready_runs(chain, &staged)?;
    let (mut batch, mut progress, mut bytes) = (Vec::new(), vec![epochs.progress()], 0);
    for (slots, record) in &ready {
        // A later epoch's proposers are known only once this batch is stored.
        if slots.start >= epochs.batch_end() {
            break;
        }
        let confirmed = load(chain, slots, record, staged.get(&slots.start), epochs)?;
        bytes += confirmed.payload().map_or(0, |payload| payload.len());
        batch.push(confirmed);
        progress.push(epochs.progress());
        if bytes >= BATCH_BYTES {
            break;
        }
    }
    // The next committees may be waiting for a batch that reaches its end, so its commit does no work ahead.
    let later = &ready[batch.len()..];
    let is_awaited = later.first().is_some_and(|(slots, _)| slots.start >= epochs.batch_end());
    let upcoming = if is_awaited { Vec::new() } else { first_payloads(chain, later)? };
    let began = host.uptime();
    backlog.lock().begin(began);
    let applied = chain.ledger.apply_until(&batch, &upcoming, &|| host.uptime() >= began + BATCH_TIME)?;
    epochs.go_back_to(progress[applied.len()]);
    let gas = Vec::from_iter(applied.iter().filter_map(|it| Some(it.block.as_ref()?.gas_used)));
    let slot = Slot(chain.ledger.next_slot());
    let gas_limit = chain.ledger.upgrades().at_slot(slot.0).settings[Setting::GasLimit];
    let total = gas.iter().fold(0, |sum: u64, gas| sum.saturating_add(*gas));
    backlog.lock().end(host.uptime(), handle.slot_interval(slot), gas.len() as u32, total, gas_limit);
    for (applied, (slots, record)) in applied.into_iter().zip(&ready) {
        report(handle, slots, record, applied);
    }
    Ok(!batch.is_empty())
}

fn first_payloads(chain: &Chain, runs: &[(Range<Slot>, SlotRecord)]) -> Result<Vec<Bytes>, NodeError> {
    let (mut payloads, mut bytes) = (Vec::<Bytes>::new(), 0);
    for (slots, _) in runs.iter().filter(|(_, record)| record.choice() != Choice::Skip) {
        if bytes >= UPCOMING_BYTES {
            break;
        }
        let payload = chain.journal.block(slots.start)?.map(|block| block.payload).unwrap_or_default();
        bytes += payload.len();
        payloads.push(payload.into());
    }
    Ok(payloads)
}

fn load(
    chain: &Chain,
    slots: &Range<Slot>,
    record: &SlotRecord,
    staged: Option<&Decision>,
    epochs: &mut Epochs<Snapshots>,
) -> Result<Confirmed, NodeError> {
    let slot = slots.start;
    let (Choice::Block(root), Some(seal)) = (record.choice(), record.seal()) else {
        for (end, voids_beacons) in chain.members.skipped_runs(slots.clone()) {
            if voids_beacons { epochs.note_voiding_skips(end) } else { epochs.note_skips(end, false) }
        }
        return Ok(Confirmed::Skipped { slots: slot.0..slots.end.0, record: record.encode() });
    };
    let lacking = || chain.journal.damaged(format!("it lacks the block of slot {slot}"));
    let epoch = chain.members.known(chain.members.timeline().epoch_of(slot));
    let proposer = epoch.as_ref().and_then(|epoch| epoch.proposer(slot));
    let proposer =
        proposer.ok_or_else(|| NodeError::Bug(format!("slot {slot} has a block and no proposer")))?;
    let struck = chain.members.removed_after(epochs.first_slot_without_block()..slot);
    let payload = match staged.map(|decision| &decision.outcome) {
        Some(Outcome::Block(block)) => block.payload().into(),
        _ => chain.journal.block(slot)?.ok_or_else(lacking)?.payload.into(),
    };
    let mut record = record.clone();
    let skipped = skipped_proposer(chain, epoch.as_ref(), epochs.first_slot_without_block()..slot);
    let progress = epochs.note_block(&root, &seal);
    record.epochs = skipped.map_or_else(|| progress.encode(), |id| progress.encode_after_skip(id));
    Ok(Confirmed::Slot(ConfirmedSlot {
        slot: slot.0,
        timestamp: chain.timestamp_of(slot),
        proposer: proposer.entry.owner,
        root: root.0.into(),
        payload: Some(payload),
        struck,
        record: record.encode(),
    }))
}

/// Whose turn the last of these skipped slots was, where bonds depend on that. `epoch` is that of the block after
/// them. A turn of an earlier epoch does not count, since a node that has just started no longer knows its proposer.
fn skipped_proposer(
    chain: &Chain,
    epoch: Option<&EpochMembers>,
    skipped: Range<Slot>,
) -> Option<ValidatorId> {
    let (slot, epoch) = (Slot(skipped.end.0.checked_sub(1)?), epoch?);
    let counts = skipped.contains(&slot)
        && chain.ledger.upgrades().at_slot(slot.0).settings[Setting::Stake] == Settings::BONDED_STAKE
        && chain.members.timeline().epoch_of(slot) == epoch.epoch.number;
    counts.then(|| epoch.proposer(slot)).flatten().map(|proposer| ValidatorId(proposer.id))
}

/// Counts and logs. Catching up has a progress line of its own.
fn report(handle: &Handle, slots: &Range<Slot>, record: &SlotRecord, applied: Applied) {
    let chain = &*handle.chain;
    let epoch = chain.members.known(chain.members.timeline().epoch_of(slots.start));
    let proposer = epoch.as_ref().and_then(|epoch| epoch.proposer(slots.start));
    let (id, transactions) =
        (proposer.map(|it| ValidatorId(it.id)), applied.block.as_ref().map_or(0, |it| it.transactions));
    handle.board.stats.lock().note_executed(slots.end.0 - slots.start.0, record, id, transactions);
    handle.note_delay(Slot(slots.end.0 - 1));
    let proposer = proposer.map(printable_name);
    let subject = format!("slot {} of {}", slots.start, proposer.unwrap_or_default());
    let Some(block) = applied.block else {
        return match record.skip_reason() {
            Some(reason) => info!("{subject} is skipped: {reason}"),
            None => debug!("the slots from {} until {} are skipped", slots.start, slots.end),
        };
    };
    let line = format!("{subject} is block {}", block.number);
    match (block.fault, block.transactions) {
        _ if record.rounds().is_none() => debug!("{line}"),
        (Some(fault), _) => warn!("{line}, which is empty: {fault}"),
        (None, 0) => debug!("{line}, which is empty"),
        (None, transactions) => {
            info!(slot = slots.start.0, block = block.number, transactions, gas = block.gas_used, hash = %block.hash, "{line}")
        }
    }
}
