//! The memory and the time that one request may take, in any number of sandboxes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::error::SandboxError;

/// Clones share it. The default has no limits.
#[derive(Clone)]
pub struct Budget(Arc<Shared>);

struct Shared {
    limit_bytes: usize,
    used_bytes: AtomicUsize,
    is_overdue: Box<dyn Fn() -> bool + Send + Sync>,
}

impl Budget {
    /// `limit_bytes` bounds what traces and simulations record, reckoned as JSON. Gas does not: a contract can pass
    /// the same megabyte to call after call. `is_overdue` is asked between messages, and often during a traced one.
    pub fn new(limit_bytes: usize, is_overdue: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared { limit_bytes, used_bytes: 0.into(), is_overdue: Box::new(is_overdue) }))
    }

    /// Forgets what was recorded so far, but for `kept_bytes`. For a caller that has dropped the rest.
    pub fn release_all_but(&self, kept_bytes: usize) {
        self.0.used_bytes.store(kept_bytes, Ordering::Relaxed);
    }

    pub(super) fn limit_bytes(&self) -> usize {
        self.0.limit_bytes
    }

    /// Returns whether the limit still holds.
    pub(super) fn spend(&self, bytes: usize) -> bool {
        let used = self.0.used_bytes.load(Ordering::Relaxed).saturating_add(bytes);
        self.0.used_bytes.store(used, Ordering::Relaxed);
        used <= self.0.limit_bytes
    }

    pub(super) fn check(&self) -> Result<(), SandboxError> {
        if !self.spend(0) {
            return Err(SandboxError::TooLarge(self.0.limit_bytes));
        }
        if (self.0.is_overdue)() { Err(SandboxError::TimedOut) } else { Ok(()) }
    }
}

impl Default for Budget {
    fn default() -> Self {
        Self::new(usize::MAX, || false)
    }
}
