//! Whether the rules' messages leave on time, as far as that is up to this node.
//!
//! How long a message waits also depends on how fast its neighbour reads, and a neighbour must not be able
//! to make this node absent. So this looks only at the network thread, and at how much the rules send.

use std::time::{Duration, Instant};

use super::limits::Limits;
use super::token_bucket::TokenBucket;

pub(crate) struct Punctuality {
    round: Duration,
    /// Since when the network thread has had a rule's frame to release.
    due: Option<Instant>,
    /// The upload as it would be with only the rules on it, and every neighbour reading at once.
    rules_alone: TokenBucket,
    lateness: Option<Duration>,
}

impl Punctuality {
    pub(crate) fn new(limits: &Limits, now: Instant) -> Self {
        let rules_alone = TokenBucket::new(limits.upload_bytes_per_second, limits.round, now);
        Self { round: limits.round, due: None, rules_alone, lateness: None }
    }

    /// The budget lets the rules fill a round. What leaves after that is late.
    pub(crate) fn rule_queued(&mut self, cost_bytes: usize, due: Instant) {
        self.due.get_or_insert(due);
        self.rules_alone.spend(cost_bytes, due);
        let overrun = self.rules_alone.blocked_until(due).map(|time| time - due);
        self.lateness = self.lateness.max(overrun.map(|overrun| self.round + overrun));
    }

    /// The network thread has come to release frames.
    pub(crate) fn serving(&mut self, now: Instant) {
        self.judge_delay(now);
        self.due = None;
    }

    pub(crate) fn rule_paced_until(&mut self, time: Instant) {
        self.due = Some(time);
    }

    /// The worst lateness since the last call, that of a frame which still waits included.
    pub(crate) fn take_lateness(&mut self, now: Instant) -> Option<Duration> {
        self.judge_delay(now);
        self.lateness.take()
    }

    /// The other half of the round is left for the network.
    fn judge_delay(&mut self, now: Instant) {
        let delay = self.due.map(|due| now.saturating_duration_since(due));
        self.lateness = self.lateness.max(delay.filter(|delay| *delay > self.round / 2));
    }
}
