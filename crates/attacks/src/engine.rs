//! Puts an [`Attacker`] in the place of a node's engine.

use std::collections::BTreeMap;
use std::mem;

use bcube_consensus::chain::{Absence, Stepper};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Event, Link, LinkSet, Output, Slot, Time, ValidatorId};
use bytes::Bytes;

use crate::attacker::Attacker;

/// Takes the steps of a malicious node. It talks only to validators.
pub struct ByzantineEngine {
    attacker: Attacker,
    /// The attacker numbers links by validator, whatever the network does.
    numbers: BTreeMap<Link, Link>,
    round: Time,
    round_ms: u64,
    unsent: Vec<(LinkSet, Bytes)>,
}

impl ByzantineEngine {
    /// `now` is the time that the attacker was made with.
    pub fn new(attacker: Attacker, round_ms: u64, now: Time) -> Self {
        Self { attacker, numbers: BTreeMap::new(), round: now, round_ms, unsent: Vec::new() }
    }
}

impl Stepper for ByzantineEngine {
    fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        self.link_down(link);
        if let Some(number) = validator.and_then(|validator| u16::try_from(validator.0).ok()).map(Link) {
            self.numbers.insert(link, number);
            self.attacker.link_up(number);
        }
    }

    fn link_down(&mut self, link: Link) {
        self.numbers.remove(&link).into_iter().for_each(|number| self.attacker.link_down(number));
    }

    fn receive(&mut self, _: Time, from: Link, packet: &Packet, _: &mut Output) {
        self.numbers.get(&from).into_iter().for_each(|&number| self.attacker.receive(number, packet));
    }

    fn poll(&mut self, now: Time, out: &mut Output) {
        let start = Time(now.0 - now.0 % self.round_ms);
        if mem::replace(&mut self.round, start) != start {
            // What its syncer, if that runs, needs to keep asking.
            out.events.push(Event::Missed { before: Slot::NEVER, absence: Absence::Started });
            out.events.push(Event::Round { start, is_in_touch: false });
        }
        let links = |to: LinkSet| {
            self.numbers.iter().filter(|(_, number)| to.contains(**number)).map(|(&link, _)| link).collect()
        };
        self.unsent.extend(self.attacker.poll(now).into_iter().map(|(to, bytes)| (links(to), bytes)));
    }

    fn next_wakeup(&self) -> Time {
        self.attacker.next_wakeup()
    }

    fn doubts_clock(&self) -> bool {
        true
    }

    fn answers_queries(&self) -> bool {
        true
    }

    fn take_raw_packets(&mut self) -> Vec<(LinkSet, Bytes)> {
        mem::take(&mut self.unsent)
    }
}
