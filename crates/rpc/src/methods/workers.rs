//! The threads that run methods. Those that can run long have their own, so they hold up no others.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::{Result, internal};
use crate::limits::{BULK_WORKERS, QUICK_WORKERS, SLOW_WORKERS, SUBMISSION_WORKERS};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Speed {
    Quick,
    Slow,
    /// It reads many stored bytes.
    Bulk,
}

/// Marks a request that runs on a worker as a whole.
#[derive(Clone)]
pub(crate) struct OnWorker;

#[derive(Clone)]
pub(crate) struct Workers {
    quick: Lane,
    slow: Lane,
    bulk: Lane,
    submissions: Lane,
}

#[derive(Clone)]
pub(crate) struct Lane(Arc<Semaphore>);

impl Default for Workers {
    fn default() -> Self {
        let lane = |workers| Lane(Arc::new(Semaphore::new(workers)));
        Self {
            quick: lane(QUICK_WORKERS),
            slow: lane(SLOW_WORKERS),
            bulk: lane(BULK_WORKERS),
            submissions: lane(SUBMISSION_WORKERS),
        }
    }
}

impl Workers {
    pub(crate) fn for_submissions(&self) -> Lane {
        self.submissions.clone()
    }

    pub(super) fn lane(&self, speed: Speed) -> Lane {
        match speed {
            Speed::Quick => self.quick.clone(),
            Speed::Slow => self.slow.clone(),
            Speed::Bulk => self.bulk.clone(),
        }
    }
}

impl Lane {
    pub(crate) async fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let worker = self.0.acquire_owned().await.map_err(internal)?;
        let task = tokio::task::spawn_blocking(move || {
            // Held by the work itself, which goes on even if the client hangs up.
            let _worker = worker;
            work()
        });
        task.await.map_err(internal)
    }
}
