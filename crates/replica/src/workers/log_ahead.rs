//! Writes the signing log before a proposal or a vote needs it, so that no step waits for the disk.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use bcube_consensus::{Slot, Time};

use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::Task;
use crate::storage::SigningLog;

pub(crate) struct LogAhead {
    node: Handle,
    held_until: Time,
    requested: Option<Slot>,
    requests: SyncSender<Slot>,
}

pub(crate) struct LogWriter {
    log: Arc<SigningLog>,
    requests: Receiver<Slot>,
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
        self.held_until = now.plus_ms(self.node.spec().settings_at_time(now).round_ms * 3 / 2);
    }

    /// A request that finds another waiting is made again at the next call.
    pub(super) fn keep_ahead_of(&mut self, now: Time) {
        let (spec, settings) = (self.node.spec(), self.node.spec().settings_at_time(now));
        // A node that starts sits out this long anyway, so covering these slots costs it none.
        let lead_ms = u64::from(settings.connect_bound_rounds) * settings.round_ms;
        let latest = spec.schedule().latest_slot(now.plus_ms(lead_ms)).filter(|_| now >= self.held_until);
        if latest > self.requested && latest.is_some_and(|slot| self.requests.try_send(slot).is_ok()) {
            self.requested = latest;
            self.node.host.wake(Task::SigningLog);
        }
    }
}

impl Worker for LogWriter {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        self.requests.try_recv().map_or(Ok(()), |slot| self.log.cover(slot))?;
        Ok(None)
    }
}
