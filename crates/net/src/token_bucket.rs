//! A token bucket, with the time as an argument.

use std::time::{Duration, Instant};

/// Lets bytes pass at a steady rate, and up to `burst` ahead of it.
pub(crate) struct TokenBucket {
    bytes_per_second: u64,
    burst: Duration,
    /// When all that has been spent so far is paid for.
    paid_at: Instant,
}

impl TokenBucket {
    pub(crate) fn new(bytes_per_second: u64, burst: Duration, now: Instant) -> Self {
        Self { bytes_per_second: bytes_per_second.max(1), burst, paid_at: now }
    }

    pub(crate) fn set_rate(&mut self, bytes_per_second: u64) {
        self.bytes_per_second = bytes_per_second.max(1);
    }

    /// The time to wait for, or `None` if bytes may pass now.
    pub(crate) fn blocked_until(&self, now: Instant) -> Option<Instant> {
        let wait = self.paid_at.saturating_duration_since(now).saturating_sub(self.burst);
        (!wait.is_zero()).then(|| now + wait)
    }

    pub(crate) fn spend(&mut self, bytes: usize, now: Instant) {
        let nanoseconds = (bytes as u64).saturating_mul(1_000_000_000).div_ceil(self.bytes_per_second);
        self.paid_at = self.paid_at.max(now) + Duration::from_nanos(nanoseconds);
    }
}
