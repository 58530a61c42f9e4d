//! Builds this node's blocks, and tells the pool what the others' blocks hold.
//!
//! A block is built twice: half a round before its slot, and again just before, with what has come since. If the second
//! is not ready in time, the first is proposed. So no transaction waits for a timer, and no step for a block.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

use bcube_consensus::chain::Schedule;
use bcube_consensus::{Block, Slot, Time};

use super::executor::Backlog;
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
    backlog: Backlog,
    candidate: Candidate,
    /// When to build each slot's block again.
    rebuilds: BTreeMap<Slot, Time>,
}

enum Job {
    Build(Slot),
    NoteInFlight(Slot, Block),
}

pub(crate) fn new(node: &Handle, backlog: Backlog, candidate: Candidate) -> (BuilderOutbox, Builder) {
    let ((jobs, waiting), (built, blocks)) = (sync_channel(MOST_JOBS), channel());
    (
        BuilderOutbox { jobs, blocks, drafts: BTreeMap::new(), host: node.host.clone() },
        Builder { node: node.clone(), jobs: waiting, built, backlog, candidate, rebuilds: BTreeMap::new() },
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
    pub(super) fn take_due(&mut self, schedule: &Schedule, now: Time) -> Vec<(Slot, Block)> {
        self.drafts.extend(self.blocks.try_iter());
        self.drafts.retain(|&slot, _| is_near(schedule.start(slot), schedule, now));
        self.drafts.extract_if(.., |&slot, _| schedule.start(slot) <= now).collect()
    }

    fn push(&self, job: Job) {
        let _ = self.jobs.try_send(job);
        self.host.wake(Task::Builder);
    }
}

impl Worker for Builder {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        let (host, schedule) = (&self.node.host, self.node.spec().schedule());
        for job in self.jobs.try_iter().take(MOST_JOBS) {
            match job {
                Job::Build(slot) => {
                    let began = host.uptime();
                    self.build(slot)?;
                    let took_ms = u64::try_from(2 * (host.uptime() - began).as_millis()).unwrap_or(u64::MAX);
                    self.rebuilds.insert(slot, schedule.start(slot).minus_ms(LEAD_MS).minus_ms(took_ms));
                }
                Job::NoteInFlight(slot, _) if self.node.committees().proposer(slot) == self.node.own_id() => {
                }
                Job::NoteInFlight(slot, block) => self.node.ledger().note_in_flight(slot.0, &block.payload()),
            }
        }
        let now = host.now();
        self.rebuilds.retain(|&slot, at| now < schedule.start(slot) && is_near(*at, schedule, now));
        for (slot, _) in Vec::from_iter(self.rebuilds.extract_if(.., |_, at| *at <= now)) {
            self.build(slot)?;
        }
        Ok(self.rebuilds.values().min().map(|at| Duration::from_millis(at.ms_since(host.now()))))
    }
}

impl Builder {
    fn build(&self, slot: Slot) -> Result<(), NodeError> {
        let payload = self.node.ledger().build_payload_behind(slot.0, self.backlog.load(Ordering::Relaxed));
        let solution = self.candidate.lock().clone().filter(|(slots, _)| slots.contains(&slot));
        let seal = solution.map_or_else(|| self.node.host.random(), |(_, solution)| Ok(solution))?;
        let params = &self.node.spec().settings_at(slot).params;
        let block = Block::new(params, &payload, seal).map_err(|error| NodeError::Bug(error.to_string()))?;
        // This fails only while the node stops.
        let _ = self.built.send((slot, block));
        Ok(())
    }
}

/// False once the clock has been set back.
fn is_near(time: Time, schedule: &Schedule, now: Time) -> bool {
    time <= now.plus_ms(schedule.round_ms())
}
