//! What the network's thread shares with the others.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bcube_replica::{Inbox, InboxFull, LinkEvent};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::limits::Limits;
use crate::peer_stats::{Peer, PeerStats};
use crate::scheduler::Scheduler;

pub(crate) struct Shared {
    /// As first given. What depends on the number of neighbours is in the scheduler and the next field.
    pub limits: Limits,
    pub read_bytes_per_second: Arc<AtomicU64>,
    pub scheduler: Mutex<Scheduler>,
    pub scheduler_changed: Notify,
    pub inbox: Mutex<Inbox>,
    pub wake: Box<dyn Fn() + Send + Sync>,
    pub has_twin: AtomicBool,
    pub is_dialling: AtomicBool,
    /// Each with the stats that its connection keeps up to date.
    pub peers: Mutex<Vec<(Peer, Arc<Mutex<PeerStats>>)>>,
    pub clock_offset_ms: i64,
}

impl Shared {
    pub(crate) fn share_among(&self, neighbours: usize) {
        let limits = self.limits.shared_among(neighbours);
        self.read_bytes_per_second.store(limits.read_bytes_per_second, Ordering::Relaxed);
        self.schedule(|scheduler| scheduler.set_window(limits.window_bytes));
    }

    pub(crate) fn schedule<T>(&self, change: impl FnOnce(&mut Scheduler) -> T) -> T {
        let result = change(&mut self.scheduler.lock());
        self.scheduler_changed.notify_one();
        result
    }

    pub(crate) fn deliver(&self, event: LinkEvent) -> Result<(), InboxFull> {
        self.inbox.lock().push(event)?;
        (self.wake)();
        Ok(())
    }
}
