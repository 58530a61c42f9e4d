//! Counts the bytes of requests and responses in progress, for each one and for all clients together.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use super::error::RpcError;
use super::limits::{MAX_RESPONSE_BYTES, UNCOUNTED_BYTES};

pub(super) struct Budget {
    limit_bytes: usize,
    used_bytes: AtomicUsize,
}

impl Budget {
    pub(crate) fn new(limit_bytes: usize) -> Arc<Self> {
        Arc::new(Self { limit_bytes, used_bytes: AtomicUsize::new(0) })
    }

    pub(crate) fn permit(self: &Arc<Self>) -> Arc<MemoryPermit> {
        Arc::new(MemoryPermit { budget: self.clone(), held: Mutex::default() })
    }
}

/// What one request and its response hold of the budget, until this is dropped.
pub(super) struct MemoryPermit {
    budget: Arc<Budget>,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    bytes: usize,
    result_bytes: usize,
    /// Why a result was refused.
    refusal: Option<String>,
}

impl MemoryPermit {
    /// Takes room for more of the request, or for notifications.
    pub(crate) fn add_request(&self, bytes: usize) -> Result<(), RpcError> {
        self.take(&mut self.held.lock(), bytes).map_err(RpcError::Limit)
    }

    /// Takes room for one call's result.
    pub(crate) fn add_result(&self, bytes: usize) -> Result<(), RpcError> {
        let mut held = self.held.lock();
        held.result_bytes += bytes;
        let taken = if held.result_bytes > MAX_RESPONSE_BYTES {
            Err(format!("the response is larger than the limit of {MAX_RESPONSE_BYTES} bytes; ask for less"))
        } else {
            self.take(&mut held, bytes)
        };
        taken.map_err(|refusal| RpcError::Limit(held.refusal.insert(refusal).clone()))
    }

    /// Once a result has been refused, the rest of its batch does not run.
    pub(crate) fn check(&self) -> Result<(), RpcError> {
        self.held.lock().refusal.clone().map(RpcError::Limit).map_or(Ok(()), Err)
    }

    fn take(&self, held: &mut Held, bytes: usize) -> Result<(), String> {
        let (more, limit) = (counted(held.bytes + bytes) - counted(held.bytes), self.budget.limit_bytes);
        let fits = |used: usize| used.checked_add(more).filter(|used| *used <= limit);
        self.budget.used_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits).map_err(|_| {
            format!("the requests and responses in progress are at the limit of {limit} bytes; try again")
        })?;
        held.bytes += bytes;
        Ok(())
    }
}

impl Drop for MemoryPermit {
    fn drop(&mut self) {
        self.budget.used_bytes.fetch_sub(counted(self.held.get_mut().bytes), Ordering::Relaxed);
    }
}

fn counted(bytes: usize) -> usize {
    bytes.saturating_sub(UNCOUNTED_BYTES)
}
