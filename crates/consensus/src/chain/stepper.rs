//! The one way in which a node's steps can be replaced: by an attack, or by a test.

use bytes::Bytes;

use super::Absence;
use super::engine::Engine;
use crate::wire::Packet;
use crate::{Block, Link, LinkSet, Output, Slot, Time, ValidatorId};

/// What takes a node's steps. An honest node's is an [`Engine`], which has a method of each name.
pub trait Stepper: Send {
    /// A neighbour has connected, or has shown itself to be another validator, or none.
    fn link_up(&mut self, link: Link, validator: Option<ValidatorId>);

    /// The neighbour's connection has closed.
    fn link_down(&mut self, link: Link);

    /// The link's number goes to another peer.
    fn forget_link(&mut self, _link: Link) {}

    /// These links must get no tick or statement yet.
    fn hold_ticks(&mut self, _links: LinkSet) {}

    /// Takes a neighbour's packet.
    fn receive(&mut self, now: Time, from: Link, packet: &Packet, out: &mut Output);

    /// Takes the block that [`Event::ProposalDue`](crate::Event::ProposalDue) asked for.
    fn propose(&mut self, _slot: Slot, _block: &Block, _out: &mut Output) {}

    /// Does all that is due by `now`.
    fn poll(&mut self, now: Time, out: &mut Output);

    /// When [`poll`](Self::poll) next has work, unless input comes.
    fn next_wakeup(&self) -> Time;

    /// What was due left this much later. Only the caller sees how long the work, the disk and the upload take.
    fn note_lateness(&mut self, _now: Time, _ms: u64) {}

    /// The node can't vouch for the slots in flight.
    fn lose_touch(&mut self, _now: Time, _absence: Absence) {}

    /// Whether it signs nothing soon, because the clock may be wrong.
    fn doubts_clock(&self) -> bool;

    /// What a wait for objections must count in, if the neighbours keep a longer round than this node knows of.
    fn longest_round_ms(&self) -> u64 {
        0
    }

    /// Whether the neighbours' questions about past slots come here, and not to the syncer.
    fn answers_queries(&self) -> bool {
        false
    }

    /// Bytes to send as they are, which need not be a valid packet.
    fn take_raw_packets(&mut self) -> Vec<(LinkSet, Bytes)> {
        Vec::new()
    }
}

impl Stepper for Engine {
    fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        Engine::link_up(self, link, validator);
    }

    fn link_down(&mut self, link: Link) {
        Engine::link_down(self, link);
    }

    fn forget_link(&mut self, link: Link) {
        Engine::forget_link(self, link);
    }

    fn hold_ticks(&mut self, links: LinkSet) {
        Engine::hold_ticks(self, links);
    }

    fn receive(&mut self, now: Time, from: Link, packet: &Packet, out: &mut Output) {
        Engine::receive(self, now, from, packet, out);
    }

    fn propose(&mut self, slot: Slot, block: &Block, out: &mut Output) {
        Engine::propose(self, slot, block, out);
    }

    fn poll(&mut self, now: Time, out: &mut Output) {
        Engine::poll(self, now, out);
    }

    fn next_wakeup(&self) -> Time {
        Engine::next_wakeup(self)
    }

    fn note_lateness(&mut self, now: Time, ms: u64) {
        if ms > self.tolerance_ms() {
            Engine::lose_touch(self, now, Absence::Late { ms });
        }
    }

    fn lose_touch(&mut self, now: Time, absence: Absence) {
        Engine::lose_touch(self, now, absence);
    }

    fn doubts_clock(&self) -> bool {
        Engine::doubts_clock(self)
    }

    fn longest_round_ms(&self) -> u64 {
        Engine::longest_round_ms(self)
    }
}
