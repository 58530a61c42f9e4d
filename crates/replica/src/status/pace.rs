//! How long slots take to execute, as a user would time them.

use std::collections::VecDeque;
use std::time::Duration;

use bcube_consensus::Slot;
use serde::Serialize;

use crate::handle::Handle;

const KEPT_DELAYS: usize = 15;

/// How quickly a node executes slots now.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Pace {
    /// From a slot's start until it had executed: the median of the last few. `None` until one has.
    pub confirmation_ms: Option<u64>,
    /// How long the next slot to execute has been under way.
    pub waiting_ms: u64,
    /// Since the node last executed a slot, or else since it started.
    pub standing_ms: u64,
}

#[derive(Default)]
pub(crate) struct Delays {
    latest_ms: VecDeque<u64>,
    /// The host's uptime at the last of them.
    executed_at: Duration,
}

impl Handle {
    pub(crate) fn note_delay(&self, executed: Slot) {
        let delay_ms = self.host.now().ms_since(self.timeline().start(executed));
        let mut delays = self.board.delays.lock();
        if delays.latest_ms.len() == KEPT_DELAYS {
            delays.latest_ms.pop_front();
        }
        delays.latest_ms.push_back(delay_ms);
        delays.executed_at = self.host.uptime();
    }

    /// How quickly it executes slots now.
    pub fn pace(&self) -> Pace {
        let waiting_ms = self.host.now().ms_since(self.timeline().start(Slot(self.ledger().next_slot())));
        let delays = self.board.delays.lock();
        let mut sorted = Vec::from(delays.latest_ms.clone());
        sorted.sort_unstable();
        let standing_ms = self.host.uptime().saturating_sub(delays.executed_at).as_millis() as u64;
        Pace { confirmation_ms: sorted.get(sorted.len() / 2).copied(), waiting_ms, standing_ms }
    }
}
