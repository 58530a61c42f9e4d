//! How far the proofs have got.

use std::time::Duration;

/// Proofs count as stopped once a block has waited this long, and for so many windows.
const PATIENCE: Duration = Duration::from_secs(5);
const PATIENCE_WINDOWS: u64 = 4;

/// The prover keeps it up to date.
#[derive(Default)]
pub(crate) struct FinalityState {
    pub alarm: Option<String>,
    /// The archive belongs to the ledger's chain.
    pub is_started: bool,
    pub proven: Option<u64>,
    due: u64,
    patience: Duration,
    /// Since when, by the host's uptime, a block has been due and no newer proof has come.
    waiting_since: Option<Duration>,
}

impl FinalityState {
    pub(crate) fn start(&mut self, proven: Option<u64>) {
        (self.is_started, self.proven) = (true, proven);
    }

    pub(crate) fn note_due(&mut self, block: u64, window_ms: u64, now: Duration) {
        (self.due, self.patience) =
            (block, PATIENCE.max(Duration::from_millis(PATIENCE_WINDOWS * window_ms)));
        if self.proven < Some(block) {
            self.waiting_since.get_or_insert(now);
        }
    }

    /// Returns whether no later block has a proof.
    pub(crate) fn note_proven(&mut self, block: u64, now: Duration) -> bool {
        if self.proven < Some(block) {
            (self.proven, self.waiting_since) = (Some(block), (block < self.due).then_some(now));
        }
        self.proven == Some(block)
    }

    pub(crate) fn has_stopped(&self, now: Duration) -> bool {
        !self.is_started || self.waiting_since.is_some_and(|since| since + self.patience < now)
    }
}
