//! What an attack sends, and to whom.

use bcube_consensus::wire::{Message, Packet};
use bcube_consensus::{Slot, ValidatorId};
use bytes::Bytes;

/// Some of the links from malicious nodes to honest ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Audience {
    /// Every link to an honest node.
    Everyone,
    /// The honest nodes at the even (0) or odd (1) places of [`crate::Coalition::victims`].
    Side(u8),
    /// Every link to this one honest node.
    Node(ValidatorId),
    /// Each honest node's n-th malicious neighbour, so that no two of them need send it the same.
    Lane(u16),
}

impl Audience {
    /// Every audience that one link is in. It leads to `victim`, which is at `place` among the victims.
    pub fn of_link(victim: ValidatorId, place: usize, lane: u16) -> [Audience; 4] {
        [Audience::Everyone, Audience::Side((place % 2) as u8), Audience::Node(victim), Audience::Lane(lane)]
    }
}

/// What an [`AttackMessage`] carries.
#[derive(Clone, Debug)]
pub enum Payload {
    /// Well formed, though its signatures and proofs may be false.
    Packet(Packet),
    /// Sent as it is, for the victim to decode.
    Raw(Bytes),
}

/// One packet that the coalition sends, before it is mapped to links.
#[derive(Clone, Debug)]
pub struct AttackMessage {
    /// It goes out once on each link of this audience.
    pub to: Audience,
    /// A packet, or bytes that need not be one.
    pub payload: Payload,
}

/// Collects what an attack sends in one slot.
pub struct AttackMessages<'a> {
    pub(crate) slot: Slot,
    pub(crate) list: &'a mut Vec<AttackMessage>,
}

impl AttackMessages<'_> {
    /// Queues `message` as part of this slot.
    pub fn send(&mut self, to: Audience, message: Message) {
        self.list.push(AttackMessage { to, payload: Payload::Packet(Packet::Slot(self.slot, message)) });
    }

    /// Queues `bytes` as a whole packet, which need not decode.
    pub fn send_raw(&mut self, to: Audience, bytes: Bytes) {
        self.list.push(AttackMessage { to, payload: Payload::Raw(bytes) });
    }
}
