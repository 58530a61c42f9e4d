//! What an honest node does in one slot.

use std::rc::Rc;

use bcube_consensus::{Aggregate, Identity};

use super::Baseline;
use super::broadcast::{Broadcast, Signed};
use super::uplink::Uplink;

/// Two blocks prove that the proposer cheats, and more change nothing.
const MOST_ACCEPTED: usize = 2;

/// One node's state in one slot.
pub(super) struct Participant {
    has_seat: bool,
    accepted: Vec<u32>,
    /// Under Chan et al., the most signatures that it has relayed on each block.
    relayed: Vec<u16>,
}

/// What a node keeps from slot to slot.
pub(super) struct NodeState {
    pub identity: Identity,
    pub uplink: Uplink,
    /// Signatures made or checked in this round.
    pub signatures: u64,
}

impl Participant {
    pub(super) fn new(broadcast: &Broadcast, node: u32) -> Participant {
        let has_seat = !broadcast.seats_of(node).is_empty();
        Participant { has_seat, accepted: Vec::new(), relayed: Vec::new() }
    }

    pub(super) fn propose(&mut self, broadcast: &Broadcast, block: u32, node_state: &mut NodeState) {
        let signed = self.accept(broadcast, &broadcast.message(block, Aggregate::default()), node_state);
        self.send(broadcast, signed, node_state);
    }

    /// Whether the message is worth checking.
    pub(super) fn wants(&self, broadcast: &Broadcast, signed: &Signed, step: u32) -> bool {
        match broadcast.setting.baseline {
            // A node forwards only what it accepts.
            Baseline::DolevStrong => self.would_accept(broadcast, signed, step),
            // A node relays every multicast, whatever it makes of it, unless it has relayed a heavier one.
            Baseline::Chan => {
                signed.weight > self.relayed.get(signed.block as usize).copied().map_or(0, u32::from)
            }
        }
    }

    pub(super) fn take(
        &mut self,
        broadcast: &Broadcast,
        signed: Rc<Signed>,
        step: u32,
        node_state: &mut NodeState,
    ) {
        if !self.wants(broadcast, &signed, step) {
            return;
        }
        node_state.signatures += 1;
        if !broadcast.is_genuine(&signed) {
            return;
        }
        let onward = match self.would_accept(broadcast, &signed, step) {
            true => self.accept(broadcast, &signed, node_state),
            false => signed,
        };
        self.send(broadcast, onward, node_state);
    }

    /// The slot's block, if exactly one was accepted.
    pub(super) fn output(&self) -> Option<u32> {
        if let [block] = self.accepted[..] { Some(block) } else { None }
    }

    fn would_accept(&self, broadcast: &Broadcast, signed: &Signed, step: u32) -> bool {
        step <= broadcast.deadline(signed.weight, self.has_seat)
            && self.accepted.len() < MOST_ACCEPTED
            && !self.accepted.contains(&signed.block)
    }

    /// Returns the message with the node's own seats added.
    fn accept(
        &mut self,
        broadcast: &Broadcast,
        signed: &Rc<Signed>,
        node_state: &mut NodeState,
    ) -> Rc<Signed> {
        self.accepted.push(signed.block);
        if !self.has_seat {
            return signed.clone();
        }
        node_state.signatures += 1;
        let signature = node_state.identity.signer.sign(&broadcast.digest(signed.block));
        let seats = broadcast.seats_of(node_state.identity.validator.0);
        let extended = broadcast.committee.extend(&signed.aggregate, &seats, signature);
        extended.map_or_else(|| signed.clone(), |aggregate| broadcast.message(signed.block, aggregate))
    }

    /// A block goes once on each link. Later signatures on it go with its hash alone.
    fn send(&mut self, broadcast: &Broadcast, signed: Rc<Signed>, node_state: &mut NodeState) {
        let mut bits = signed.bits_with_block;
        if broadcast.setting.baseline == Baseline::Chan {
            let block = signed.block as usize;
            self.relayed.resize(self.relayed.len().max(block + 1), 0);
            if std::mem::replace(&mut self.relayed[block], signed.weight as u16) > 0 {
                bits = signed.bits_without_block;
            }
        }
        node_state.uplink.push(signed, bits);
    }
}
