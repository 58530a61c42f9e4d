//! What has come from the neighbours and waits for the driver, bounded for each neighbour and class.

use std::collections::BTreeMap;
use std::mem;

use bcube_consensus::Link;
use bcube_consensus::wire::Class;
use bytes::Bytes;

use super::Connection;
use super::limits::{Limits, queued_bytes};

/// For each connection: `Up`, its packets, `Down`. A neighbour has one connection at a time.
#[derive(Debug, PartialEq, Eq)]
pub enum Event {
    Up(Connection),
    Packet(Connection, Class, Bytes),
    Down(Connection),
}

/// An event that must not be lost did not fit, so its connection has to close.
#[derive(Debug, PartialEq, Eq)]
pub struct InboxFull;

pub struct Inbox {
    limits: Limits,
    events: Vec<Event>,
    /// By neighbour, not by connection, so that reconnecting buys no more room.
    held_bytes: BTreeMap<(Link, Class), usize>,
}

impl Inbox {
    pub fn new(limits: Limits) -> Self {
        Self { limits, events: Vec::new(), held_bytes: BTreeMap::new() }
    }

    /// A packet of a lower class that does not fit is dropped. `Down` always fits.
    pub fn push(&mut self, event: Event) -> Result<(), InboxFull> {
        let (connection, class, bytes) = match &event {
            Event::Up(connection) => (connection, Class::Rule, queued_bytes(&[])),
            Event::Packet(connection, class, packet) => (connection, *class, queued_bytes(packet)),
            Event::Down(connection) => (connection, Class::Rule, 0),
        };
        let held_bytes = self.held_bytes.entry((connection.neighbour, class)).or_default();
        if *held_bytes + bytes <= self.limits.queue_bytes(class) {
            *held_bytes += bytes;
            self.events.push(event);
        } else if class.is_lossless() {
            return Err(InboxFull);
        }
        Ok(())
    }

    pub fn take(&mut self) -> Vec<Event> {
        self.held_bytes.clear();
        mem::take(&mut self.events)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flooding_neighbour_fills_only_its_own_room() {
        let (flooder, other) = (Connection::for_test(0, 0), Connection::for_test(1, 1));
        let packet = |connection, class| Event::Packet(connection, class, vec![0; 500].into());
        let limits = Limits::new(0, Default::default(), 2, 0, 0);
        let mut inbox = Inbox::new(Limits { rule_queue_bytes: 2000, lower_queue_bytes: 2000, ..limits });
        for _ in 0..10 {
            assert_eq!(inbox.push(packet(flooder, Class::Bulk)), Ok(()));
        }
        assert_eq!(inbox.push(packet(flooder, Class::Rule)), Ok(()));
        assert_eq!(inbox.push(packet(flooder, Class::Rule)), Err(InboxFull));
        assert_eq!(inbox.push(Event::Down(flooder)), Ok(()));
        assert_eq!(inbox.push(Event::Up(Connection::for_test(0, 2))), Err(InboxFull));
        assert_eq!(inbox.push(packet(other, Class::Rule)), Ok(()));

        let kept = [
            packet(flooder, Class::Bulk),
            packet(flooder, Class::Rule),
            Event::Down(flooder),
            packet(other, Class::Rule),
        ];
        assert_eq!(inbox.take(), kept);
        assert_eq!(inbox.push(packet(flooder, Class::Rule)), Ok(()));
    }
}
