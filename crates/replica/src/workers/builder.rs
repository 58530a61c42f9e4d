//! Builds this node's blocks, and tells the pool what the others' blocks hold.
//!
//! A block is built twice: half a round before its slot, and again just before, with what has come since. If the second
//! is not ready in time, the first is proposed. So no transaction waits for a timer, and no step for a block.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

use bcube_consensus::chain::Timeline;
use bcube_consensus::{Block, Slot, Time, VOID_SEAL};
use parking_lot::Mutex;

use super::backlog::Backlog;
use super::executor::waiting_blocks;
use super::miner::Candidate;
use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Task};

/// Past this, jobs are dropped. That costs an empty block or a repeated transaction, and never safety.
const MOST_JOBS: usize = 64;
/// The second build begins this long before the slot, plus twice as long as the first took.
const LEAD_MS: u64 = 5;

pub(crate) struct BuilderOutbox {
    jobs: SyncSender<Job>,
    /// Holds at most two blocks for each job.
    blocks: Receiver<(Slot, Block)>,
    /// The latest block for each slot that has yet to start.
    drafts: BTreeMap<Slot, Block>,
    host: Arc<dyn Host>,
}

pub(crate) struct Builder {
    node: Handle,
    jobs: Receiver<Job>,
    built: Sender<(Slot, Block)>,
    backlog: Arc<Mutex<Backlog>>,
    candidate: Candidate,
    /// When to build each slot's block again.
    rebuilds: BTreeMap<Slot, Time>,
    /// The latest slot for which a block has come that is not void.
    latest_block: Option<u64>,
}

enum Job {
    Build(Slot),
    NoteInFlight(Slot, Block),
}

pub(crate) fn new(
    node: &Handle,
    backlog: Arc<Mutex<Backlog>>,
    candidate: Candidate,
) -> (BuilderOutbox, Builder) {
    let ((jobs, waiting), (built, blocks)) = (sync_channel(MOST_JOBS), channel());
    (
        BuilderOutbox { jobs, blocks, drafts: BTreeMap::new(), host: node.host.clone() },
        Builder {
            node: node.clone(),
            jobs: waiting,
            built,
            backlog,
            candidate,
            rebuilds: BTreeMap::new(),
            latest_block: None,
        },
    )
}

impl BuilderOutbox {
    pub(super) fn request(&self, slot: Slot) {
        self.push(Job::Build(slot));
    }

    pub(super) fn note_in_flight(&self, slot: Slot, block: Block) {
        self.push(Job::NoteInFlight(slot, block));
    }

    /// The latest block of each slot that has started by `now`.
    pub(super) fn take_due(&mut self, timeline: &Timeline, now: Time) -> Vec<(Slot, Block)> {
        self.drafts.extend(self.blocks.try_iter());
        self.drafts.retain(|&slot, _| is_near(timeline.start(slot), timeline, now));
        self.drafts.extract_if(.., |&slot, _| timeline.start(slot) <= now).collect()
    }

    fn push(&self, job: Job) {
        let _ = self.jobs.try_send(job);
        self.host.wake(Task::Builder);
    }
}

impl Worker for Builder {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        let (host, timeline) = (&self.node.host, &self.node.timeline());
        for job in self.jobs.try_iter().take(MOST_JOBS) {
            match job {
                Job::Build(slot) => {
                    let began = host.uptime();
                    self.build(slot)?;
                    let took_ms = u64::try_from(2 * (host.uptime() - began).as_millis()).unwrap_or(u64::MAX);
                    self.rebuilds.insert(slot, timeline.start(slot).minus_ms(LEAD_MS).minus_ms(took_ms));
                }
                Job::NoteInFlight(slot, block) => {
                    let is_real = block.payload_bytes() > 0 || block.seal().data() != VOID_SEAL;
                    self.latest_block = self.latest_block.max(is_real.then_some(slot.0));
                    if self.node.committees().proposer(slot) != self.node.own_id() {
                        self.node.ledger().note_in_flight(slot.0, &block.payload());
                    }
                }
            }
        }
        let now = host.now();
        self.rebuilds.retain(|&slot, at| now < timeline.start(slot) && is_near(*at, timeline, now));
        for (slot, _) in Vec::from_iter(self.rebuilds.extract_if(.., |_, at| *at <= now)) {
            self.build(slot)?;
        }
        Ok(self.rebuilds.values().min().map(|at| Duration::from_millis(at.ms_since(host.now()))))
    }
}

impl Builder {
    fn build(&self, slot: Slot) -> Result<(), NodeError> {
        let (ledger, waiting, backlog) =
            (self.node.ledger(), waiting_blocks(&self.node.chain)?, *self.backlog.lock());
        let (gas, part) = backlog.room(
            self.node.host.uptime(),
            self.node.slot_interval(slot),
            waiting,
            ledger.unbegun_share(),
        );
        let payload = ledger.build_payload_within(slot.0, gas, part);
        let solution = self.candidate.lock().clone().filter(|(slots, _)| slots.contains(&slot));
        let seal = match solution {
            Some((_, solution)) => solution,
            None if payload.is_empty() && !self.needs_block(slot) => VOID_SEAL,
            None => self.node.host.random()?,
        };
        let params = &self.node.timeline().era_of(slot).params();
        let block = Block::new(params, &payload, seal).map_err(|error| NodeError::Bug(error.to_string()))?;
        // This fails only while the node stops.
        let _ = self.built.send((slot, block));
        Ok(())
    }

    /// Whether even an empty payload must make a block. The roots of an epoch's first slots feed the beacon.
    fn needs_block(&self, slot: Slot) -> bool {
        let (ledger, config) = (self.node.ledger(), self.node.timeline().era_of(slot).config);
        let in_flight = self.latest_block.filter(|latest| (ledger.next_slot()..slot.0).contains(latest));
        config.challenge_slots(config.epoch_of(slot)).contains(&slot) || ledger.needs_block(slot.0, in_flight)
    }
}

/// False once the clock has been set back.
fn is_near(time: Time, timeline: &Timeline, now: Time) -> bool {
    time <= now.plus_ms(timeline.era_at(now).round_ms())
}
