//! Builds this node's blocks, and tells the pool what the others' blocks hold.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};

use bcube_consensus::{Block, Slot};

use super::{Node, random_bytes};
use crate::NodeError;
use crate::threads::Threads;

/// Past this, jobs are dropped. That costs an empty block or a repeated transaction, and never safety.
const MOST_JOBS: usize = 64;

pub struct Builder {
    jobs: SyncSender<Job>,
    /// Holds at most one block for each job.
    blocks: Receiver<(Slot, Block)>,
}

enum Job {
    Build(Slot),
    NoteInFlight(Slot, Block),
}

pub fn spawn(node: Arc<Node>, threads: &mut Threads) -> Result<Builder, NodeError> {
    let (jobs, waiting) = sync_channel(MOST_JOBS);
    let (built, blocks) = channel();
    threads.spawn("builder", move || {
        for job in waiting {
            match job {
                Job::Build(slot) => {
                    // This fails only while the node stops.
                    let _ = built.send((slot, build(&node, slot)?));
                    node.doorbell.ring();
                }
                Job::NoteInFlight(slot, _) if node.members.roster.proposer(slot) == node.members.own_id() => {
                }
                Job::NoteInFlight(slot, block) => node.ledger.note_in_flight(slot.0, &block.payload()),
            }
        }
        Ok(())
    })?;
    Ok(Builder { jobs, blocks })
}

impl Builder {
    /// The doorbell rings when the block can be taken.
    pub fn request(&self, slot: Slot) {
        let _ = self.jobs.try_send(Job::Build(slot));
    }

    pub fn note_in_flight(&self, slot: Slot, block: Block) {
        let _ = self.jobs.try_send(Job::NoteInFlight(slot, block));
    }

    pub fn take_block(&self) -> Option<(Slot, Block)> {
        self.blocks.try_recv().ok()
    }
}

fn build(node: &Node, slot: Slot) -> Result<Block, NodeError> {
    let payload = node.ledger.build_payload_behind(slot.0, node.backlog.load(Ordering::Relaxed));
    let solution = node.candidate.lock().clone().filter(|(slots, _)| slots.contains(&slot));
    let seal = solution.map_or_else(random_bytes, |(_, solution)| Ok(solution))?;
    Block::new(&node.network.params, &payload, seal).map_err(|error| NodeError::Bug(error.to_string()))
}
