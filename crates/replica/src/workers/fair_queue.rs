//! A bounded queue for each neighbour. Neighbours take turns, so a flood delays only its sender.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;

use bcube_consensus::Link;
use bytes::Bytes;

use crate::inbox::queued_bytes;

pub(super) struct FairQueue {
    /// None is empty, and there are never more than there have been connections at one time.
    queues: BTreeMap<Link, Queue>,
    served_last: Link,
    most_bytes_each: usize,
}

#[derive(Default)]
struct Queue {
    items: VecDeque<Bytes>,
    bytes: usize,
}

impl FairQueue {
    pub(super) fn new(most_bytes_each: usize) -> Self {
        Self { queues: BTreeMap::new(), served_last: Link::default(), most_bytes_each }
    }

    /// What does not fit is dropped.
    pub(super) fn push(
        &mut self,
        from: Link,
        items: impl IntoIterator<Item = Bytes>,
        is_connected: impl Fn(Link) -> bool,
    ) {
        // Peers that come and go get ever new link numbers, and could fill a queue under each.
        if !self.queues.contains_key(&from) {
            self.queues.retain(|link, _| is_connected(*link));
        }
        let queue = self.queues.entry(from).or_default();
        for item in items {
            if queue.bytes + queued_bytes(&item) > self.most_bytes_each {
                break;
            }
            queue.bytes += queued_bytes(&item);
            queue.items.push_back(item);
        }
        self.free_if_empty(from);
    }

    pub(super) fn pop(&mut self) -> Option<(Link, Bytes)> {
        let later = self.queues.range((Bound::Excluded(self.served_last), Bound::Unbounded));
        let (&neighbour, _) = later.chain(&self.queues).next()?;
        self.served_last = neighbour;
        let queue = self.queues.get_mut(&neighbour)?;
        let item = queue.items.pop_front()?;
        queue.bytes -= queued_bytes(&item);
        self.free_if_empty(neighbour);
        Some((neighbour, item))
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.queues.remove(&link);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queues.is_empty()
    }

    fn free_if_empty(&mut self, link: Link) {
        if self.queues.get(&link).is_some_and(|queue| queue.items.is_empty()) {
            self.queues.remove(&link);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter::{from_fn, repeat_n};

    use super::*;

    const ROOM: usize = 8 << 20;

    fn items(byte: u8, bytes: usize, count: usize) -> impl Iterator<Item = Bytes> {
        repeat_n(vec![byte; bytes].into(), count)
    }

    #[test]
    fn flood_is_cut_off_and_does_not_delay_another_neighbour() {
        let mut waiting = FairQueue::new(ROOM);
        waiting.push(Link(1), items(1, 1, 20_000), |_| true);
        waiting.push(Link(0), items(0, 1, 2), |_| true);
        let order: Vec<_> = from_fn(|| waiting.pop()).flat_map(|(_, item)| item).collect();
        assert_eq!(order[..5], [1, 0, 1, 0, 1]);
        assert_eq!(order.len(), 2 + ROOM / queued_bytes(&[1]));
    }

    #[test]
    fn peers_that_come_and_go_hold_no_more_than_one_that_stays() {
        let (mut waiting, steady) = (FairQueue::new(ROOM), Link(0));
        waiting.push(steady, items(7, 1, 1), |_| true);
        for visitor in (1..=20).map(Link) {
            waiting.push(visitor, items(1, ROOM / 64, 64), |link| link == steady || link == visitor);
        }
        let bytes: usize = waiting.queues.values().flat_map(|queue| &queue.items).map(Bytes::len).sum();
        assert!(bytes <= ROOM, "{bytes}");
        assert!(from_fn(|| waiting.pop()).any(|popped| popped == (steady, vec![7].into())));
    }

    #[test]
    fn a_queue_that_has_emptied_keeps_no_memory() {
        let mut waiting = FairQueue::new(ROOM);
        waiting.push(Link(1), items(1, 1, 20_000), |_| true);
        waiting.push(Link(0), [], |_| true);
        assert_eq!(from_fn(|| waiting.pop()).count(), ROOM / queued_bytes(&[1]));
        assert!(waiting.is_empty());
    }
}
