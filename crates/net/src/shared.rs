//! What the network's thread shares with the others.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use bcube_replica::{Inbox, InboxFull, LinkEvent};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::limits::Limits;
use crate::peer_stats::{Peer, PeerStats};
use crate::scheduler::Scheduler;

pub(crate) struct Shared {
    /// With the number of neighbours that share them.
    pub limits: Mutex<(Limits, usize)>,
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
    pub(crate) fn limits(&self) -> Limits {
        self.limits.lock().0
    }

    pub(crate) fn share_among(&self, neighbours: usize) {
        self.change_limits(|(_, sharers)| *sharers = neighbours);
    }

    pub(crate) fn change_limits(&self, change: impl FnOnce(&mut (Limits, usize))) {
        let mut held = self.limits.lock();
        change(&mut held);
        let limits = held.0.shared_among(held.1);
        self.read_bytes_per_second.store(limits.read_bytes_per_second, Ordering::Relaxed);
        self.inbox.lock().set_bounds(limits.rule_queue_bytes, limits.lower_queue_bytes);
        self.schedule(|scheduler| scheduler.set_limits(limits, Instant::now()));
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
