//! The connections that consensus knows of.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::wire::Class;
use bcube_consensus::{Link, LinkSet, Outgoing, ValidatorId};
use bytes::Bytes;
use parking_lot::Mutex;

use crate::inbox::Connection;
use crate::transport::Transport;

pub(crate) type Connections = BTreeMap<Link, Connection>;

/// Only the steps change them.
pub(crate) struct Links {
    pub transport: Arc<dyn Transport>,
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    connections: Connections,
    /// Who each link has shown itself to be. That outlasts the connection, so that an alarm can name it.
    validators: BTreeMap<Link, ValidatorId>,
}

impl Links {
    pub(crate) fn new(transport: Arc<dyn Transport>) -> Self {
        Self { transport, table: Mutex::default() }
    }

    pub(crate) fn connect(&self, connection: Connection, validator: Option<ValidatorId>) {
        let (mut table, link) = (self.table.lock(), connection.neighbour);
        table.connections.insert(link, connection);
        match validator {
            Some(validator) => table.validators.insert(link, validator),
            None => table.validators.remove(&link),
        };
    }

    pub(crate) fn disconnect(&self, link: Link) {
        self.table.lock().connections.remove(&link);
    }

    pub(crate) fn connection(&self, link: Link) -> Option<Connection> {
        self.table.lock().connections.get(&link).copied()
    }

    pub(crate) fn connections(&self) -> Connections {
        self.table.lock().connections.clone()
    }

    pub(crate) fn count(&self) -> usize {
        self.table.lock().connections.len()
    }

    pub(crate) fn validator_on(&self, link: Link) -> Option<ValidatorId> {
        self.table.lock().validators.get(&link).copied()
    }

    pub(crate) fn send(&self, to: &LinkSet, class: Class, packet: &Bytes, late: Duration) {
        let table = self.table.lock();
        for connection in to.iter().filter_map(|link| table.connections.get(&link)) {
            self.transport.send(*connection, class, packet.clone(), late);
        }
    }

    /// For a task that keeps its own list of connections.
    pub(crate) fn send_on(&self, connections: &Connections, sends: Vec<Outgoing>) {
        for outgoing in sends {
            let bytes = outgoing.packet.encode();
            for connection in outgoing.to.iter().filter_map(|link| connections.get(&link)) {
                self.transport.send(*connection, outgoing.class, bytes.clone(), Duration::ZERO);
            }
        }
    }

    pub(crate) fn ban_for_malformed(&self, link: Link, error: impl std::fmt::Display) {
        self.transport.ban(link, format!("it sent a {error}"));
    }
}
