//! The real machine as a replica's host: its clock, its randomness, and a thread for each task.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bcube_consensus::chain::epochs::Puzzle;
use bcube_consensus::{Hash, Time};
use bcube_replica::{Host, NodeError, Observation, Search, Task, Worker};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

use crate::notify::Notify;
use crate::search;
use crate::threads::Threads;

/// When the first task's thread ends, the second's does. So the slots that are confirmed at a stop are still stored.
const STOP_ORDER: [(Task, Task); 2] = [(Task::Steps, Task::Sync), (Task::Sync, Task::Executor)];

/// The host of a node that runs in real time.
pub struct SystemHost {
    clock: Box<dyn Fn() -> Time + Send + Sync>,
    started: Instant,
    beacon_cores: usize,
    notifies: BTreeMap<Task, Notify>,
    pub(crate) step_lateness: Histogram,
}

/// Stops the other tasks however a thread ends, and also if it never starts.
struct Running(Arc<SystemHost>, Task);

/// The same for a thread that runs no task.
pub(crate) struct StopOnDrop(pub Arc<SystemHost>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl SystemHost {
    /// `clock` reads the time of day.
    pub fn new(clock: impl Fn() -> Time + Send + Sync + 'static) -> Arc<Self> {
        Self::with_beacon_cores(clock, 1)
    }

    pub(crate) fn with_beacon_cores(
        clock: impl Fn() -> Time + Send + Sync + 'static,
        beacon_cores: usize,
    ) -> Arc<Self> {
        Arc::new(Self {
            beacon_cores,
            clock: Box::new(clock),
            started: Instant::now(),
            notifies: Task::ALL.iter().map(|&task| (task, Notify::default())).collect(),
            step_lateness: Histogram::new(exponential_buckets(0.001, 2.0, 15)),
        })
    }

    /// Runs the task on a thread of its own, until an error or [`stop`](Self::stop).
    pub fn spawn(
        self: &Arc<Self>,
        task: Task,
        mut worker: Box<dyn Worker>,
        threads: &mut Threads,
    ) -> Result<(), NodeError> {
        let running = Running(self.clone(), task);
        threads.spawn(task.name(), move || {
            let notify = running.notify();
            loop {
                let is_last_pass = notify.is_closed();
                let idle = worker.pass()?;
                if is_last_pass {
                    return Ok(());
                }
                notify.wait(idle);
            }
        })
    }

    /// Makes every task's thread end.
    pub fn stop(&self) {
        let first =
            self.notifies.iter().filter(|(task, _)| STOP_ORDER.iter().all(|(_, later)| later != *task));
        first.for_each(|(_, notify)| notify.close());
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.notifies[&Task::Steps].is_closed()
    }
}

impl Running {
    fn notify(&self) -> &Notify {
        &self.0.notifies[&self.1]
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // After an error the steps must not go on stating results, even if nobody waits for the node to fail.
        self.0.stop();
        let next = STOP_ORDER.iter().filter(|(earlier, _)| *earlier == self.1);
        next.for_each(|(_, later)| self.0.notifies[later].close());
    }
}

impl Host for SystemHost {
    fn now(&self) -> Time {
        (self.clock)()
    }

    fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    fn random(&self) -> Result<[u8; 32], NodeError> {
        let mut bytes = [0; 32];
        let filled = getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()));
        filled.map(|()| bytes).map_err(NodeError::system("random bytes"))
    }

    fn wake(&self, task: Task) {
        self.notifies[&task].wake();
    }

    fn search(&self, puzzle: &Puzzle, seed: &Hash, attempts: Range<u64>, limit: Duration) -> Search {
        search::on_cores(self.beacon_cores, attempts, Instant::now() + limit, |run| puzzle.search(seed, run))
    }

    fn observe(&self, observation: Observation<'_>) {
        if let Observation::StepLateness(lateness) = observation {
            self.step_lateness.observe(lateness.as_secs_f64());
        }
    }
}
