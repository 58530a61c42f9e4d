//! The node's threads. When one ends, the node stops.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use tokio::sync::Notify;

use crate::NodeError;

#[derive(Default)]
pub struct Threads {
    handles: Vec<JoinHandle<Result<(), NodeError>>>,
    ended: Arc<Notify>,
}

impl Threads {
    pub fn spawn(
        &mut self,
        name: &'static str,
        work: impl FnOnce() -> Result<(), NodeError> + Send + 'static,
    ) -> Result<(), NodeError> {
        let ended = self.ended.clone();
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(work));
            ended.notify_one();
            result.unwrap_or_else(|_| Err(NodeError::Bug(format!("the {name} thread panicked"))))
        });
        self.handles.push(thread.map_err(NodeError::system("a thread"))?);
        Ok(())
    }

    pub async fn any_ended(&self) {
        self.ended.notified().await;
    }

    /// Waits for all of them, and returns the first error.
    pub fn join(self) -> Result<(), NodeError> {
        let results: Vec<_> = self.handles.into_iter().filter_map(|handle| handle.join().ok()).collect();
        results.into_iter().collect()
    }
}

/// For threads that serve others. On Linux each thread has its own niceness, which those that it starts inherit.
pub fn lower_priority() {
    /// On a busy core, such a thread gets about a tenth of the time that the node's others do. Any lower, and
    /// one that holds a lock would keep them waiting for long.
    #[cfg(target_os = "linux")]
    const NICENESS: i32 = 10;
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::nice(NICENESS) {
        tracing::warn!(%error, "can't lower a thread's priority, so clients' load may delay consensus");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn thread_that_fails_or_panics_is_noticed_with_its_cause() {
        let mut threads = Threads::default();
        threads.spawn("healthy", || Ok(())).unwrap();
        threads.spawn("failing", || Err(NodeError::Bug(String::new()))).unwrap();
        assert!(matches!(threads.join(), Err(NodeError::Bug(_))));

        let mut threads = Threads::default();
        threads.spawn("steps", || panic!("on purpose")).unwrap();
        threads.any_ended().await;
        assert!(threads.join().unwrap_err().to_string().contains("the steps thread panicked"));
    }
}
