//! The node's threads. When one ends, the node stops.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use bcube_replica::NodeError;
use tokio::sync::Notify;

/// Threads that are watched and joined together.
#[derive(Default)]
pub struct Threads {
    handles: Vec<JoinHandle<Result<(), NodeError>>>,
    ended: Arc<Notify>,
}

impl Threads {
    /// A panic in `work` becomes its error.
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

    pub(crate) async fn any_ended(&self) {
        self.ended.notified().await;
    }

    /// Waits for all of them, and returns the first error.
    pub fn join(self) -> Result<(), NodeError> {
        let results: Vec<_> = self.handles.into_iter().filter_map(|handle| handle.join().ok()).collect();
        results.into_iter().collect()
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
