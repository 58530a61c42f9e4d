//! A transport whose links are played by hand at first, and then become real connections.
//!
//! The replica is not told of the switch, or it would send the state of every slot again.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bcube_consensus::Link;
use bcube_consensus::wire::Class;
use bcube_net::Net;
use bcube_replica::manual::ManualTransport;
use bcube_replica::{Connection, Inbox, LinkEvent, Transport, Validators};
use bytes::Bytes;
use parking_lot::Mutex;

pub(crate) struct Switch {
    pub played: Arc<ManualTransport>,
    pub net: Net,
    pub connections: OnceLock<BTreeMap<Link, Connection>>,
}

/// What the replica knows the link's connection as.
pub(crate) fn played_connection(link: u16) -> Connection {
    Connection::new(Link(link), 0)
}

impl Switch {
    fn current(&self) -> &dyn Transport {
        if self.connections.get().is_some() { &self.net } else { &*self.played }
    }

    /// Moves what has come over TCP into the replica's inbox.
    pub(crate) fn forward(&self) {
        if self.connections.get().is_none() {
            return;
        }
        for event in take_events(&self.net) {
            let event = match event {
                LinkEvent::Packet(from, class, bytes) => {
                    LinkEvent::Packet(played_connection(from.neighbour.0), class, bytes)
                }
                LinkEvent::Down(from) => LinkEvent::Down(played_connection(from.neighbour.0)),
                _ => continue,
            };
            self.inbox().lock().push(event).unwrap();
        }
    }
}

impl Transport for Switch {
    fn inbox(&self) -> &Mutex<Inbox> {
        self.played.inbox()
    }

    fn send(&self, to: Connection, class: Class, packet: Bytes, late: Duration) {
        let to = self.connections.get().map_or(to, |connections| connections[&to.neighbour]);
        self.current().send(to, class, packet, late);
    }

    fn take_lateness(&self) -> Option<Duration> {
        self.current().take_lateness()
    }

    fn ban(&self, neighbour: Link, reason: String) {
        self.current().ban(neighbour, reason);
    }

    fn is_dialling(&self) -> bool {
        false
    }

    fn set_validators(&self, validators: Validators) {
        self.net.set_validators(validators);
    }
}

pub(crate) fn take_events(net: &Net) -> Vec<LinkEvent> {
    let mut inbox = net.inbox().lock();
    let mut events = inbox.take_lossless();
    let packets = std::iter::from_fn(|| inbox.take_best_effort());
    events.extend(packets.map(|(connection, class, bytes)| LinkEvent::Packet(connection, class, bytes)));
    events
}
