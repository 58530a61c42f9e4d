//! What has come from the neighbours and waits for the steps, bounded for each neighbour and class.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::ops::Bound;

use bcube_consensus::wire::Class;
use bcube_consensus::{Link, LinkSet, ValidatorId};
use bytes::Bytes;

/// What a queued packet counts for. The surcharge bounds the number of packets, not only their bytes.
pub fn queued_bytes(packet: &[u8]) -> usize {
    packet.len() + 1024
}

/// One connection to one neighbour. The next one to that neighbour differs from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Connection {
    /// The neighbour's number, which it keeps from one connection to the next where it can.
    pub neighbour: Link,
    id: u64,
}

impl Connection {
    /// A transport never uses an `id` twice for one neighbour.
    pub fn new(neighbour: Link, id: u64) -> Self {
        Self { neighbour, id }
    }

    /// As it was given.
    pub fn id(self) -> u64 {
        self.id
    }
}

/// For each connection: `Up`, its packets, `Down`. A neighbour has one connection at a time.
#[derive(Debug, PartialEq, Eq)]
pub enum LinkEvent {
    /// It replaces any earlier connection to that neighbour.
    Up(Connection, Arrival),
    /// In an open network, a neighbour has become this validator, or ceased to be one.
    Shown(Connection, Arrival),
    /// With the class that the neighbour claims for it.
    Packet(Connection, Class, Bytes),
    /// Nothing more comes on it.
    Down(Connection),
}

/// What the transport knows of a neighbour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Arrival {
    /// Which validator the neighbour has shown itself to be.
    pub validator: Option<ValidatorId>,
    /// The link's number last belonged to another peer, so what is known of that link must be forgotten.
    pub link_was_anothers: bool,
    /// The operator has pinned the peer, or bootstraps from it.
    pub is_pinned: bool,
}

/// An event that must not be lost did not fit, so its connection has to close.
#[derive(Debug, PartialEq, Eq)]
pub struct InboxFull;

/// The queues between a transport and the steps.
pub struct Inbox {
    lossless_queue_bytes: usize,
    best_effort_queue_bytes: usize,
    /// What the next step must see.
    lossless: Vec<LinkEvent>,
    /// By neighbour, not by connection, so that reconnecting buys no more room.
    lossless_bytes: BTreeMap<(Link, Class), usize>,
    /// Their `Up` has not been taken, so their other packets can't be yet.
    newcomers: LinkSet,
    /// What can wait until after a step. No queue here is empty.
    best_effort: BTreeMap<(Link, Class), Queue>,
    served_last: Link,
}

#[derive(Default)]
struct Queue {
    packets: VecDeque<(Connection, Bytes)>,
    bytes: usize,
}

impl Inbox {
    /// Each neighbour may have so much waiting in each class, by [`queued_bytes`].
    pub fn new(lossless_queue_bytes: usize, best_effort_queue_bytes: usize) -> Self {
        let (lossless, lossless_bytes, newcomers, best_effort, served_last) = Default::default();
        Self {
            lossless_queue_bytes,
            best_effort_queue_bytes,
            lossless,
            lossless_bytes,
            newcomers,
            best_effort,
            served_last,
        }
    }

    /// Replaces the bounds that it was made with.
    pub fn set_bounds(&mut self, lossless_queue_bytes: usize, best_effort_queue_bytes: usize) {
        (self.lossless_queue_bytes, self.best_effort_queue_bytes) =
            (lossless_queue_bytes, best_effort_queue_bytes);
    }

    /// A best-effort packet that does not fit is dropped. `Down` always fits.
    pub fn push(&mut self, event: LinkEvent) -> Result<(), InboxFull> {
        let (connection, class, bytes) = match event {
            LinkEvent::Packet(connection, class, packet) if !class.is_lossless() => {
                self.push_best_effort(connection, class, packet);
                return Ok(());
            }
            LinkEvent::Packet(connection, class, ref packet) => (connection, class, queued_bytes(packet)),
            LinkEvent::Shown(connection, _) => (connection, Class::Rule, queued_bytes(&[])),
            LinkEvent::Up(connection, _) => {
                self.newcomers.insert(connection.neighbour);
                (connection, Class::Rule, queued_bytes(&[]))
            }
            LinkEvent::Down(connection) => {
                self.best_effort.retain(|(neighbour, _), _| *neighbour != connection.neighbour);
                (connection, Class::Rule, 0)
            }
        };
        let held_bytes = self.lossless_bytes.entry((connection.neighbour, class)).or_default();
        if *held_bytes + bytes > self.lossless_queue_bytes {
            return Err(InboxFull);
        }
        *held_bytes += bytes;
        self.lossless.push(event);
        Ok(())
    }

    pub(crate) fn push_best_effort(&mut self, connection: Connection, class: Class, packet: Bytes) {
        let key = (connection.neighbour, class);
        let bytes = self.best_effort.get(&key).map_or(0, |queue| queue.bytes) + queued_bytes(&packet);
        if bytes <= self.best_effort_queue_bytes {
            let queue = self.best_effort.entry(key).or_default();
            queue.bytes = bytes;
            queue.packets.push_back((connection, packet));
        }
    }

    /// All that has come since the last call, in order, but for the best-effort packets.
    pub fn take_lossless(&mut self) -> Vec<LinkEvent> {
        self.lossless_bytes.clear();
        self.newcomers = LinkSet::default();
        mem::take(&mut self.lossless)
    }

    /// The next neighbour's most urgent packet. Neighbours take turns, so a flood delays only its sender.
    pub fn take_best_effort(&mut self) -> Option<(Connection, Class, Bytes)> {
        let later =
            self.best_effort.range((Bound::Excluded((self.served_last, Class::Bulk)), Bound::Unbounded));
        let (&(neighbour, class), _) = later
            .chain(&self.best_effort)
            .find(|((neighbour, _), _)| !self.newcomers.contains(*neighbour))?;
        self.served_last = neighbour;
        let queue = self.best_effort.get_mut(&(neighbour, class))?;
        let (connection, packet) = queue.packets.pop_front()?;
        queue.bytes -= queued_bytes(&packet);
        if queue.packets.is_empty() {
            self.best_effort.remove(&(neighbour, class));
        }
        Some((connection, class, packet))
    }

    pub(crate) fn has_best_effort(&self) -> bool {
        !self.best_effort.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(connection: Connection, class: Class) -> LinkEvent {
        LinkEvent::Packet(connection, class, vec![0; 500].into())
    }

    fn up(connection: Connection) -> LinkEvent {
        LinkEvent::Up(connection, Arrival::default())
    }

    fn inbox(queue_bytes: usize) -> Inbox {
        Inbox::new(queue_bytes, queue_bytes)
    }

    fn best_effort(inbox: &mut Inbox) -> Vec<(Connection, Class)> {
        std::iter::from_fn(|| inbox.take_best_effort()).map(|(from, class, _)| (from, class)).collect()
    }

    #[test]
    fn flooding_neighbour_fills_only_its_own_room() {
        let (flooder, other) = (Connection::new(Link(0), 0), Connection::new(Link(1), 1));
        let mut inbox = inbox(2000);
        for from in [flooder; 10].into_iter().chain([other]) {
            assert_eq!(inbox.push(packet(from, Class::Bulk)), Ok(()));
        }
        assert_eq!(best_effort(&mut inbox), [(other, Class::Bulk), (flooder, Class::Bulk)]);

        assert_eq!(inbox.push(packet(flooder, Class::Rule)), Ok(()));
        assert_eq!(inbox.push(packet(flooder, Class::Rule)), Err(InboxFull));
        assert_eq!(inbox.push(LinkEvent::Down(flooder)), Ok(()));
        assert_eq!(inbox.push(up(Connection::new(Link(0), 2))), Err(InboxFull));
        assert_eq!(inbox.push(packet(other, Class::Rule)), Ok(()));
        let kept = [packet(flooder, Class::Rule), LinkEvent::Down(flooder), packet(other, Class::Rule)];
        assert_eq!(inbox.take_lossless(), kept);
        assert_eq!(inbox.push(packet(flooder, Class::Rule)), Ok(()));
    }

    #[test]
    fn neighbours_take_turns_and_each_gives_its_most_urgent_packet() {
        let (flooder, other) = (Connection::new(Link(1), 0), Connection::new(Link(2), 1));
        let (flood, vote, bulk) = ((flooder, Class::Vote), (other, Class::Vote), (other, Class::Bulk));
        let mut inbox = inbox(1 << 20);
        for (from, class) in [flood, flood, flood, flood, bulk, vote] {
            inbox.push(packet(from, class)).unwrap();
        }
        assert_eq!(best_effort(&mut inbox), [flood, vote, flood, bulk, flood, flood]);
        assert!(!inbox.has_best_effort());
    }

    #[test]
    fn vote_on_a_new_connection_waits_until_the_connection_is_known() {
        let (old, new) = (Connection::new(Link(0), 0), Connection::new(Link(0), 1));
        let mut inbox = inbox(1 << 20);
        for event in [packet(old, Class::Vote), LinkEvent::Down(old), up(new), packet(new, Class::Vote)] {
            inbox.push(event).unwrap();
        }
        assert_eq!(best_effort(&mut inbox), []);
        assert_eq!(inbox.take_lossless(), [LinkEvent::Down(old), up(new)]);
        assert_eq!(best_effort(&mut inbox), [(new, Class::Vote)]);
    }
}
