//! Writes the signing log before a proposal or a vote needs it, so that no step waits for the disk.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::{Slot, Time};

use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::Task;
use crate::storage::{Mark, SigningLog};

pub(crate) struct LogAhead {
    node: Handle,
    held_until: Time,
    requested: Option<Mark>,
    requests: SyncSender<Mark>,
}

pub(crate) struct LogWriter {
    log: Arc<SigningLog>,
    requests: Receiver<Mark>,
}

pub(crate) fn new(node: &Handle, log: Arc<SigningLog>) -> (LogAhead, LogWriter) {
    let (requests, waiting) = sync_channel(1);
    (
        LogAhead { node: node.clone(), held_until: Time(0), requested: None, requests },
        LogWriter { log, requests: waiting },
    )
}

impl LogAhead {
    /// The node doubts its clock, so it signs nothing soon. A mark by a clock that is far ahead
    /// would keep it from signing long after the clock is set right.
    pub(super) fn hold(&mut self, now: Time) {
        self.held_until = now.plus_ms(self.node.round_ms(now) * 3 / 2);
    }

    /// A request that finds another waiting is made again at the next call.
    pub(super) fn keep_ahead_of(&mut self, now: Time) {
        let timeline = self.node.timeline();
        let era = timeline.era_at(now);
        // A node that starts sits out this long anyway, so covering these slots costs it none.
        let ahead = now.plus_ms(u64::from(era.connect_bound_rounds) * era.round_ms());
        let latest = timeline.latest_slot(ahead).filter(|_| now >= self.held_until);
        let latest = latest.map(|slot| self.mark_for(slot, ahead));
        if latest != self.requested && latest.is_some_and(|mark| self.requests.try_send(mark).is_ok()) {
            self.requested = latest;
            self.node.host.wake(Task::SigningLog);
        }
    }

    /// What covers a slot that has started by `time`. Without its committee its number is a guess, and one that is
    /// too high would keep the node from signing long after it has caught up.
    pub(super) fn mark_for(&self, slot: Slot, time: Time) -> Mark {
        match self.node.committees().electorate(slot) {
            Some(_) => Mark::through_slot(slot),
            None => Mark::through_time(self.node.timeline().start(slot).min(time)),
        }
    }
}

impl Worker for LogWriter {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        self.requests.try_recv().map_or(Ok(()), |mark| self.log.cover_mark(mark))?;
        Ok(None)
    }
}
