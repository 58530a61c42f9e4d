//! Builds this node's blocks, and tells the pool what the others' blocks hold.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::time::Duration;

use bcube_consensus::{Block, Slot};

use super::executor::Backlog;
use super::miner::Candidate;
use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Task};

/// Past this, jobs are dropped. That costs an empty block or a repeated transaction, and never safety.
const MOST_JOBS: usize = 64;

pub(crate) struct BuilderOutbox {
    jobs: SyncSender<Job>,
    /// Holds at most one block for each job.
    blocks: Receiver<(Slot, Block)>,
    host: Arc<dyn Host>,
}

pub(crate) struct Builder {
    node: Handle,
    jobs: Receiver<Job>,
    built: Sender<(Slot, Block)>,
    backlog: Backlog,
    candidate: Candidate,
}

enum Job {
    Build(Slot),
    NoteInFlight(Slot, Block),
}

pub(crate) fn new(node: &Handle, backlog: Backlog, candidate: Candidate) -> (BuilderOutbox, Builder) {
    let ((jobs, waiting), (built, blocks)) = (sync_channel(MOST_JOBS), channel());
    (
        BuilderOutbox { jobs, blocks, host: node.host.clone() },
        Builder { node: node.clone(), jobs: waiting, built, backlog, candidate },
    )
}

impl BuilderOutbox {
    /// The steps are woken when the block can be taken.
    pub(super) fn request(&self, slot: Slot) {
        self.push(Job::Build(slot));
    }

    pub(super) fn note_in_flight(&self, slot: Slot, block: Block) {
        self.push(Job::NoteInFlight(slot, block));
    }

    pub(super) fn take_block(&self) -> Option<(Slot, Block)> {
        self.blocks.try_recv().ok()
    }

    fn push(&self, job: Job) {
        let _ = self.jobs.try_send(job);
        self.host.wake(Task::Builder);
    }
}

impl Worker for Builder {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        for job in self.jobs.try_iter().take(MOST_JOBS) {
            match job {
                Job::Build(slot) => {
                    // This fails only while the node stops.
                    let _ = self.built.send((slot, self.build(slot)?));
                    self.node.host.wake(Task::Steps);
                }
                Job::NoteInFlight(slot, _) if self.node.committees().proposer(slot) == self.node.own_id() => {
                }
                Job::NoteInFlight(slot, block) => self.node.ledger().note_in_flight(slot.0, &block.payload()),
            }
        }
        Ok(None)
    }
}

impl Builder {
    fn build(&self, slot: Slot) -> Result<Block, NodeError> {
        let payload = self.node.ledger().build_payload_behind(slot.0, self.backlog.load(Ordering::Relaxed));
        let solution = self.candidate.lock().clone().filter(|(slots, _)| slots.contains(&slot));
        let seal = solution.map_or_else(|| self.node.host.random(), |(_, solution)| Ok(solution))?;
        let params = &self.node.spec().settings_at(slot).params;
        Block::new(params, &payload, seal).map_err(|error| NodeError::Bug(error.to_string()))
    }
}
