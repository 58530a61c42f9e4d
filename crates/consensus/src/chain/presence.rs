//! Whether this node is in touch: on time itself, and hearing enough of the others on time.
//!
//! Silence proves something only to a node that would have heard. One that was cut off would take
//! the silence for skipped slots, and fork.

use std::collections::BTreeMap;

use super::Timeline;
use crate::absence::Absence;
use crate::wire::{Class, Packet};
use crate::{Link, LinkSet, Outgoing, Output, Slot, Time};

/// Sends each neighbour a tick at the start of every round. Rounds count from the Unix epoch.
pub struct Ticker {
    round_ms: u64,
    round: u64,
    ticked: LinkSet,
    /// The round's length, if it is not the one that a plain tick stands for.
    told_ms: Option<u32>,
}

impl Ticker {
    /// The first `poll` ticks on every link. `round_ms` must not be 0.
    pub fn new(round_ms: u64, now: Time) -> Ticker {
        Ticker { round_ms, round: now.0 / round_ms, ticked: LinkSet::default(), told_ms: None }
    }

    /// For the era in force at `now`.
    pub fn following(timeline: &Timeline, now: Time) -> Ticker {
        let round_ms = timeline.era_at(now).round_ms();
        let has_changed = round_ms != timeline.era_of(Slot(0)).round_ms();
        Ticker { told_ms: round_ms.try_into().ok().filter(|_| has_changed), ..Ticker::new(round_ms, now) }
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
            let packet = self.told_ms.map_or(Packet::Tick(now), |round_ms| Packet::TimedTick(now, round_ms));
            out.sends.push(Outgoing { to, class: Class::Rule, packet });
        }
    }
}

/// Counts the validators whose tick for each round came on time.
pub(super) struct Presence {
    round_ms: u64,
    pub required: u32,
    /// Their ticks count only beside another's.
    pub cheap: LinkSet,
    round: u64,
    /// Of the round before, until that is checked. A node that acts late reads ticks after their round's end.
    unchecked: Option<LinkSet>,
    heard: LinkSet,
    heard_early: LinkSet,
    /// For each neighbour with longer rounds: until when its last tick stands, and their length.
    slower: BTreeMap<Link, (Time, u64)>,
}

impl Presence {
    pub(super) fn new(round_ms: u64, required: u32, now: Time) -> Presence {
        let (cheap, unchecked, heard, heard_early, slower) = Default::default();
        Presence { round_ms, required, cheap, round: now.0 / round_ms, unchecked, heard, heard_early, slower }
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

    /// A node that lags may not know yet that rounds have become longer. Such a tick stands until the next is overdue.
    pub(super) fn receive_slow_tick(&mut self, from: Link, sent: Time, round_ms: u64, now: Time) {
        if round_ms > self.round_ms && sent.0.abs_diff(now.0) <= round_ms {
            self.slower.insert(from, (sent.plus_ms(2 * round_ms), round_ms));
            self.heard.insert(from);
        }
    }

    pub(super) fn forget_slow_ticks(&mut self, is_gone: impl Fn(Link) -> bool) {
        self.slower.retain(|&link, _| !is_gone(link));
    }

    /// The longest round that one of these neighbours keeps, if it is longer than this node's.
    pub(super) fn longest_round_ms(&self, counts: impl Fn(Link) -> bool) -> Option<u64> {
        self.slower.iter().filter(|(link, _)| counts(**link)).map(|(_, (_, round_ms))| *round_ms).max()
    }

    pub(super) fn has_enough_ticks(&self) -> bool {
        self.count(&self.heard) >= self.required
    }

    fn count(&self, heard: &LinkSet) -> u32 {
        if heard.without(&self.cheap).is_empty() { 0 } else { heard.len() }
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
        self.slower.retain(|_, (until, _)| now < *until);
        self.slower.keys().for_each(|&link| self.heard.insert(link));
    }

    /// Checks the round that has ended, once all the input that waited has been read.
    pub(super) fn check_round(&mut self) -> Result<(), Absence> {
        match self.unchecked.take().map(|heard| self.count(&heard)) {
            Some(heard) if heard < self.required => {
                Err(Absence::TooFewTicks { heard, required: self.required })
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cheap_validators_ticks_count_only_beside_anothers() {
        let check = |links: &[u16]| {
            let mut presence = Presence::new(100, 2, Time(0));
            presence.cheap = (0..3).map(Link).collect();
            links.iter().for_each(|&link| presence.receive_tick(Link(link), Time(0)));
            let is_enough = presence.has_enough_ticks();
            presence.advance(Time(100));
            assert_eq!(presence.check_round().is_ok(), is_enough);
            is_enough
        };
        assert_eq!([&[0, 1, 2][..], &[3], &[0, 3]].map(check), [false, false, true]);
    }
}
