//! What takes the steps: the honest engine, or an attacker in its place.

use std::sync::Arc;

use bcube_attacks::Attacker;
use bcube_consensus::chain::{Absence, Engine, Resume};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Block, Link, LinkSet, Output, Slot, Time};
use bytes::Bytes;

use super::Node;
use crate::{Attack, Settings};

pub enum Machine {
    Honest(Box<Engine>),
    Malicious(Box<Attacker>),
}

impl Machine {
    pub fn new(settings: &Settings, node: &Node, resume: Resume, now: Time) -> Self {
        let Settings { network, secret_key, .. } = settings;
        if let Some(Attack { kind, seed, coalition }) = &settings.attack {
            let (attacker, ledger) =
                (Attacker::new(network, secret_key, coalition, *kind, *seed, now), node.ledger.clone());
            return Self::Malicious(
                attacker.with_pool(Arc::new(move |slot| ledger.build_payload(slot.0))).into(),
            );
        }
        Self::Honest(Engine::new(&network.setup(), Some(settings.identity(node.own_id)), resume, now).into())
    }

    pub fn link_up(&mut self, link: Link) {
        match self {
            Self::Honest(engine) => engine.link_up(link),
            Self::Malicious(attacker) => attacker.link_up(link),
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
            Self::Malicious(attacker) => attacker.poll(now),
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
