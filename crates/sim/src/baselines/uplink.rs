//! A node's upload, held to its bandwidth.

use std::collections::VecDeque;
use std::rc::Rc;

use bcube_consensus::Slot;

use super::Setting;
use super::broadcast::Signed;
use crate::world::{Role, World};

/// Sends each message to all neighbours, in the order that they were queued. All slots share it.
pub(super) struct Uplink {
    pub links: u32,
    /// What each link carries in a round.
    pub link_round_bits: u64,
    /// Each message, and its bits that have yet to leave.
    queue: VecDeque<(Rc<Signed>, u64)>,
}

/// What left on each of a node's links in one round.
#[derive(Default)]
pub(super) struct Sent {
    pub link_bits: u64,
    /// The messages whose last bit left.
    pub messages: Vec<Rc<Signed>>,
    pub last_slot: Slot,
}

impl Uplink {
    pub(super) fn new(setting: &Setting, world: &World, node: u32) -> Uplink {
        let edges = world.graph.edges(node).iter();
        let links = edges.filter(|edge| world.role(edge.neighbour) != Role::Offline).count() as u32;
        Uplink {
            links,
            link_round_bits: setting.round_bits() / u64::from(links.max(1)),
            queue: VecDeque::new(),
        }
    }

    pub(super) fn push(&mut self, signed: Rc<Signed>, bits: u64) {
        self.queue.push_back((signed, bits));
    }

    pub(super) fn is_idle(&self) -> bool {
        self.queue.is_empty()
    }

    /// Messages of slots before `first_open` are dropped, at no cost.
    pub(super) fn send_for_a_round(&mut self, first_open: Slot) -> Sent {
        let mut sent = Sent::default();
        while let Some((signed, unsent_bits)) = self.queue.pop_front() {
            if signed.slot < first_open {
                continue;
            }
            let bits = unsent_bits.min(self.link_round_bits - sent.link_bits);
            sent.link_bits += bits;
            sent.last_slot = signed.slot;
            if bits < unsent_bits {
                self.queue.push_front((signed, unsent_bits - bits));
                break;
            }
            sent.messages.push(signed);
        }
        sent
    }
}
