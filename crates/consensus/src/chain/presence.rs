//! Whether this node is in touch: on time itself, and hearing enough of the others on time.
//!
//! Silence proves something only to a node that would have heard. One that was cut off would take
//! the silence for skipped slots, and fork.

use crate::absence::Absence;
use crate::wire::{Class, Packet};
use crate::{Link, LinkSet, Outgoing, Output, Time};

/// Sends each neighbour a tick at the start of every round. Rounds count from the Unix epoch.
pub struct Ticker {
    round_ms: u64,
    round: u64,
    ticked: LinkSet,
}

impl Ticker {
    /// The first `poll` ticks on every link. `round_ms` must not be 0.
    pub fn new(round_ms: u64, now: Time) -> Ticker {
        Ticker { round_ms, round: now.0 / round_ms, ticked: LinkSet::default() }
    }

    /// The old connection may have lost this round's tick.
    pub fn link_up(&mut self, link: Link) {
        self.ticked.remove(link);
    }

    /// The start of the next round.
    pub fn next_wakeup(&self) -> Time {
        Time((self.round + 1).saturating_mul(self.round_ms))
    }

    /// Ticks on each link that has not had a tick in the round of `now`.
    pub fn poll(&mut self, now: Time, links: &LinkSet, out: &mut Output) {
        let round = now.0 / self.round_ms;
        if std::mem::replace(&mut self.round, round) != round {
            self.ticked = LinkSet::default();
        }
        if let Some(to) = self.ticked.catch_up_with(links) {
            out.sends.push(Outgoing { to, class: Class::Rule, packet: Packet::Tick(now) });
        }
    }
}

/// Counts the validators whose tick for each round came on time.
pub(super) struct Presence {
    round_ms: u64,
    pub required: u32,
    round: u64,
    /// Of the round before, until that is checked. A node that acts late reads ticks after their round's end.
    unchecked: Option<LinkSet>,
    heard: LinkSet,
    heard_early: LinkSet,
}

impl Presence {
    pub(super) fn new(round_ms: u64, required: u32, now: Time) -> Presence {
        let (unchecked, heard, heard_early) = Default::default();
        Presence { round_ms, required, round: now.0 / round_ms, unchecked, heard, heard_early }
    }

    /// A tick counts from the round before its own, until its own is checked. Call `advance` first.
    pub(super) fn receive_tick(&mut self, from: Link, sent: Time) {
        match (sent.0 / self.round_ms).checked_signed_diff(self.round) {
            Some(-1) => self.unchecked.iter_mut().for_each(|heard| heard.insert(from)),
            Some(0) => self.heard.insert(from),
            Some(1) => self.heard_early.insert(from),
            _ => {}
        }
    }

    pub(super) fn has_enough_ticks(&self) -> bool {
        self.heard.len() >= self.required
    }

    /// Moves on to the round of `now`.
    pub(super) fn advance(&mut self, now: Time) {
        let round = now.0 / self.round_ms;
        let previous = std::mem::replace(&mut self.round, round);
        if round == previous {
            return;
        }
        let heard = std::mem::replace(&mut self.heard, std::mem::take(&mut self.heard_early));
        if round == previous + 1 {
            self.unchecked = Some(heard);
        } else {
            (self.unchecked, self.heard) = (Some(LinkSet::default()), LinkSet::default());
        }
    }

    /// Checks the round that has ended, once all the input that waited has been read.
    pub(super) fn check_round(&mut self) -> Result<(), Absence> {
        match self.unchecked.take().map(|heard| heard.len()) {
            Some(heard) if heard < self.required => {
                Err(Absence::TooFewTicks { heard, required: self.required })
            }
            _ => Ok(()),
        }
    }
}
