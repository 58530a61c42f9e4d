//! What a replica asks of the network.

use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::wire::Class;
use bcube_consensus::{Identity, Link, ValidatorId};
use bcube_ledger::HostPort;
use bcube_spec::PeerId;
use bytes::Bytes;
use parking_lot::Mutex;

use crate::inbox::{Connection, Inbox};
use crate::link_budget::LinkBudget;

/// Moves opaque packets between a replica and its neighbours. No method may wait for a neighbour.
pub trait Transport: Send + Sync {
    /// Where it puts all that arrives. Each time, it must also wake [`Task::Steps`](crate::Task::Steps).
    fn inbox(&self) -> &Mutex<Inbox>;

    /// A lossless packet arrives, or else no later one does and the connection goes down. Others may be lost.
    /// It should have left `late` ago.
    fn send(&self, to: Connection, class: Class, packet: Bytes, late: Duration);

    /// If this node has made a rule's packet too late since the last call: how long after it was due.
    fn take_lateness(&self) -> Option<Duration> {
        None
    }

    /// Closes the neighbour's connection, and refuses it for a while.
    fn ban(&self, neighbour: Link, reason: String);

    /// Whether a dial that was made at the start has neither succeeded nor failed. Once this is false, the `Up`
    /// of each that succeeded is in the inbox.
    fn is_dialling(&self) -> bool;

    /// Says who the validators are from now on. Links come and go to match.
    fn set_validators(&self, validators: Validators);

    /// Says what the links must carry from now on. An upgrade may have changed that since the transport was made.
    fn set_budget(&self, _budget: LinkBudget) {}

    /// The validators that it is connected to, or should be.
    fn expected_validators(&self) -> Vec<ValidatorId> {
        Vec::new()
    }

    /// In an overlay: the chain's degree, and how many neighbours this node has room for.
    fn degree_and_places(&self) -> Option<(u16, u16)> {
        None
    }

    /// Whether another node with this node's network key has shown itself lately.
    fn has_twin(&self) -> bool {
        false
    }
}

/// The validators of all epochs that a node knows, the oldest epoch first.
#[derive(Clone)]
pub enum Validators {
    /// It includes the node itself. Of two with one id, the later counts.
    Fixed(Vec<Member>),
    /// They prove who they are by their consensus keys.
    Open {
        /// One for each epoch.
        sets: Vec<Arc<ValidatorSet>>,
        /// This node, if it is one of them.
        identity: Option<Identity>,
    },
}

/// A `fixed` validator, as the network needs to know it.
#[derive(Clone)]
pub struct Member {
    /// Its id in the validator contract.
    pub validator: ValidatorId,
    /// Safe to log.
    pub name: String,
    /// Its transport key.
    pub peer_id: PeerId,
    /// Where it listens.
    pub address: HostPort,
}
