//! Whether this node is in touch: on time itself, and hearing enough of the others on time.
//!
//! Silence proves something only to a node that would have heard. One that was cut off would take
//! the silence for skipped slots, and fork.

use crate::wire::{Class, Packet};
use crate::{Link, LinkSet, Outgoing, Output, Time};

/// Why a node has no result of its own for some slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Absence {
    #[error("the node was not running")]
    Started,
    #[error("the node ran {ms} ms late: it was paused or overloaded, or its clock jumped")]
    Late { ms: u64 },
    #[error("the node's clock went back by {ms} ms")]
    ClockWentBack { ms: u64 },
    #[error("the node heard {heard} other validators on time in a round, and needs {required}")]
    TooFewTicks { heard: u32, required: u32 },
    #[error(
        "a slot has a certificate, but its block never came: too many validators failed, or were too slow"
    )]
    BlockNeverCame,
    #[error("the node's disk fell too far behind its results")]
    DiskTooSlow,
    #[error("a slot began before the node had executed enough to know its committee")]
    NoCommittee,
    #[error("the node is no validator, and does not hear all of them, so it follows its neighbours")]
    Following,
    #[error(
        "too few validators reached this node's result for a slot in time: {stated}, and it needs at least {required}"
    )]
    Unseconded { stated: u32, required: u32 },
}

impl Absence {
    /// Whether the node missed slots, yet still heard its neighbours on time.
    pub fn keeps_touch(self) -> bool {
        matches!(self, Self::NoCommittee | Self::Following | Self::Unseconded { .. })
    }

    /// Whether the node can't be sure of its clock afterwards. A pause looks like a jump.
    pub(super) fn casts_doubt_on_clock(self) -> bool {
        matches!(self, Self::Started | Self::Late { .. } | Self::ClockWentBack { .. })
    }
}

/// Sends each neighbour a tick at the start of every round. Rounds count from the Unix epoch.
pub struct Ticker {
    round_ms: u64,
    round: u64,
    ticked: LinkSet,
}

impl Ticker {
    pub fn new(round_ms: u64, now: Time) -> Ticker {
        Ticker { round_ms, round: now.0 / round_ms, ticked: LinkSet::default() }
    }

    /// The old connection may have lost this round's tick.
    pub fn link_up(&mut self, link: Link) {
        self.ticked.remove(link);
    }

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
    /// Of the round before, until that is judged. A node that acts late reads ticks after their round's end.
    unjudged: Option<LinkSet>,
    heard: LinkSet,
    heard_early: LinkSet,
}

impl Presence {
    pub fn new(round_ms: u64, required: u32, now: Time) -> Presence {
        let (unjudged, heard, heard_early) = Default::default();
        Presence { round_ms, required, round: now.0 / round_ms, unjudged, heard, heard_early }
    }

    /// A tick counts from the round before its own, until its own is judged. Call `advance` first.
    pub fn receive_tick(&mut self, from: Link, sent: Time) {
        match (sent.0 / self.round_ms).checked_signed_diff(self.round) {
            Some(-1) => self.unjudged.iter_mut().for_each(|heard| heard.insert(from)),
            Some(0) => self.heard.insert(from),
            Some(1) => self.heard_early.insert(from),
            _ => {}
        }
    }

    pub fn has_enough_ticks(&self) -> bool {
        self.heard.len() >= self.required
    }

    /// Moves on to the round of `now`.
    pub fn advance(&mut self, now: Time) {
        let round = now.0 / self.round_ms;
        let previous = std::mem::replace(&mut self.round, round);
        if round == previous {
            return;
        }
        let heard = std::mem::replace(&mut self.heard, std::mem::take(&mut self.heard_early));
        if round == previous + 1 {
            self.unjudged = Some(heard);
        } else {
            (self.unjudged, self.heard) = (Some(LinkSet::default()), LinkSet::default());
        }
    }

    /// Judges the round that has ended, once all the input that waited has been read.
    pub fn judge(&mut self) -> Result<(), Absence> {
        match self.unjudged.take().map(|heard| heard.len()) {
            Some(heard) if heard < self.required => {
                Err(Absence::TooFewTicks { heard, required: self.required })
            }
            _ => Ok(()),
        }
    }
}
