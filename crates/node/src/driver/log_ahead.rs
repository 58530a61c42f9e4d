//! Writes the signing log before a proposal or a vote needs it, so that no step waits for the disk.

use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use bcube_consensus::chain::{ConsensusGenesis, Schedule};
use bcube_consensus::{Slot, Time};

use super::SigningLog;
use crate::NodeError;
use crate::threads::Threads;

pub struct LogAhead {
    schedule: Schedule,
    /// A node that starts sits out this long anyway, so covering these slots costs it none.
    lead_ms: u64,
    held_until: Time,
    requested: Option<Slot>,
    requests: SyncSender<Slot>,
}

pub fn spawn(
    log: Arc<SigningLog>,
    network: &ConsensusGenesis,
    threads: &mut Threads,
) -> Result<LogAhead, NodeError> {
    let (requests, waiting) = sync_channel(1);
    threads.spawn("signing log", move || waiting.iter().try_for_each(|slot| log.cover(slot)))?;
    let lead_ms = u64::from(network.connect_bound_rounds) * network.schedule.round_ms();
    Ok(LogAhead { schedule: network.schedule, lead_ms, held_until: Time(0), requested: None, requests })
}

impl LogAhead {
    /// The node doubts its clock, so it signs nothing soon. A mark by a clock that is far ahead
    /// would keep it from signing long after the clock is set right.
    pub fn hold(&mut self, now: Time) {
        self.held_until = now.plus_ms(self.schedule.round_ms() * 3 / 2);
    }

    /// Never waits. A request that finds the thread busy is made again at the next call.
    pub fn keep_ahead_of(&mut self, now: Time) {
        let latest = self.schedule.latest_slot(now.plus_ms(self.lead_ms)).filter(|_| now >= self.held_until);
        if latest > self.requested && latest.is_some_and(|slot| self.requests.try_send(slot).is_ok()) {
            self.requested = latest;
        }
    }
}
