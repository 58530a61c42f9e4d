//! What takes the steps: the honest engine, or an attacker in its place.

use bcube_consensus::chain::{Absence, Engine, Resume};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Block, Link, LinkSet, Output, Slot, Time, ValidatorId};
use bytes::Bytes;

use super::Node;
use super::accomplice::Accomplice;
use crate::Settings;

pub enum Machine {
    Honest(Box<Engine>),
    Malicious(Box<Accomplice>),
}

impl Machine {
    pub fn new(settings: &Settings, node: &Node, resume: Resume, now: Time) -> Self {
        match &settings.attack {
            Some(attack) => Self::Malicious(Accomplice::new(settings, attack, node, now).into()),
            None => {
                let engine = Engine::new(&node.setup, None, resume, now);
                Self::Honest(if settings.open.is_none() { engine.in_full_mesh() } else { engine }.into())
            }
        }
    }

    pub fn is_honest(&self) -> bool {
        matches!(self, Self::Honest(_))
    }

    pub fn doubts_clock(&self) -> bool {
        match self {
            Self::Honest(engine) => engine.doubts_clock(),
            Self::Malicious(_) => true,
        }
    }

    pub fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        match self {
            Self::Honest(engine) => engine.link_up(link, validator),
            Self::Malicious(attacker) => attacker.link_up(link, validator),
        }
    }

    pub fn hold_ticks(&mut self, links: LinkSet) {
        if let Self::Honest(engine) = self {
            engine.hold_ticks(links);
        }
    }

    /// The link's number goes to another peer.
    pub fn forget_link(&mut self, link: Link) {
        if let Self::Honest(engine) = self {
            engine.forget_link(link);
        }
    }

    pub fn link_down(&mut self, link: Link) {
        match self {
            Self::Honest(engine) => engine.link_down(link),
            Self::Malicious(attacker) => attacker.link_down(link),
        }
    }

    pub fn receive(&mut self, now: Time, from: Link, packet: &Packet, output: &mut Output) {
        match self {
            Self::Honest(engine) => engine.receive(now, from, packet, output),
            Self::Malicious(attacker) => attacker.receive(from, packet),
        }
    }

    pub fn propose(&mut self, slot: Slot, block: &Block, output: &mut Output) {
        if let Self::Honest(engine) = self {
            engine.propose(slot, block, output);
        }
    }

    /// Returns what an attacker sends: bytes, since they need not be a valid packet.
    pub fn poll(&mut self, now: Time, output: &mut Output) -> Vec<(LinkSet, Bytes)> {
        match self {
            Self::Honest(engine) => {
                engine.poll(now, output);
                Vec::new()
            }
            Self::Malicious(attacker) => attacker.poll(now, output),
        }
    }

    /// The engine sees when its work begins, but not how long the work, the disk and the upload then take.
    pub fn note_lateness(&mut self, now: Time, ms: u64) {
        if let Self::Honest(engine) = self
            && ms > engine.tolerance_ms()
        {
            engine.lose_touch(now, Absence::Late { ms });
        }
    }

    pub fn lose_touch(&mut self, now: Time, absence: Absence) {
        if let Self::Honest(engine) = self {
            engine.lose_touch(now, absence);
        }
    }

    pub fn next_wakeup(&self) -> Time {
        match self {
            Self::Honest(engine) => engine.next_wakeup(),
            Self::Malicious(attacker) => attacker.next_wakeup(),
        }
    }
}
