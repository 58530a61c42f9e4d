//! The threads that run methods. Those that can run long have their own, so they hold up no others.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::{Result, internal};
use crate::rpc::limits::{QUICK_WORKERS, SLOW_WORKERS, SUBMISSION_WORKERS};

#[derive(Clone, Copy)]
pub(super) enum Pace {
    Quick,
    Slow,
}

/// Marks a request that runs on a worker as a whole.
#[derive(Clone)]
pub(in crate::rpc) struct OnWorker;

pub(in crate::rpc) struct Workers {
    quick: Lane,
    slow: Lane,
    submissions: Lane,
}

#[derive(Clone)]
pub(in crate::rpc) struct Lane(Arc<Semaphore>);

impl Default for Workers {
    fn default() -> Self {
        let lane = |workers| Lane(Arc::new(Semaphore::new(workers)));
        Self { quick: lane(QUICK_WORKERS), slow: lane(SLOW_WORKERS), submissions: lane(SUBMISSION_WORKERS) }
    }
}

impl Workers {
    pub fn for_submissions(&self) -> Lane {
        self.submissions.clone()
    }

    pub(super) fn lane(&self, pace: Pace) -> Lane {
        match pace {
            Pace::Quick => self.quick.clone(),
            Pace::Slow => self.slow.clone(),
        }
    }
}

impl Lane {
    pub async fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        let worker = self.0.acquire_owned().await.map_err(internal)?;
        let task = tokio::task::spawn_blocking(move || {
            // Held by the work itself, which goes on even if the client hangs up.
            let _worker = worker;
            work()
        });
        task.await.map_err(internal)
    }
}
