//! Whose word counts for what.

use super::AnswerSet;
use crate::chain::sync::heard::Peer;
use crate::wire::Account;
use crate::{Link, Slot, ValidatorId};

/// An account, and who is known to have given it.
#[derive(Clone, Copy)]
pub struct PeerAnswer<'a> {
    pub account: &'a Account,
    pub source: Source,
    /// An answer that is old, or that no live key has signed, still counts as a claim, but not as *unknown*.
    pub is_current: bool,
    /// Truly or not. An honest node signs whenever it knows that it holds a validator's key.
    pub is_signed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Own,
    Neighbour(Link, Peer),
    /// Signed by this validator, and passed on by a neighbour. The key may have been retired unknown to this
    /// node, so this never brings a result in.
    Hearsay(ValidatorId),
    /// What this neighbour says that it has heard. It could as well dissent itself.
    Summary(Peer),
}

/// What a claim counts for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Say {
    /// The speaker only serves data.
    None,
    /// It can stop a result, but not bring one in.
    Dissent,
    Full,
}

impl AnswerSet<'_> {
    pub(super) fn say(&self, voice: &PeerAnswer, slot: Slot, pinned_say: Say) -> Say {
        let anyones = if slot < self.first_recent { Say::Dissent } else { Say::None };
        match voice.source {
            Source::Own => Say::Full,
            Source::Hearsay(_) => Say::Dissent,
            Source::Summary(relay) => self.say_of(relay, slot, pinned_say).min(Say::Dissent).max(anyones),
            Source::Neighbour(_, peer) => self.say_of(peer, slot, pinned_say).max(anyones),
        }
    }

    /// The connected neighbours whose objection a hearing must wait for.
    pub fn heeded_neighbours(&self, slot: Slot) -> impl Iterator<Item = (Link, Peer)> {
        let (pinned_say, all) = (self.pinned_say(), self.peers.iter().map(|(&link, &peer)| (link, peer)));
        all.filter(move |&(_, peer)| self.say_of(peer, slot, pinned_say) > Say::None)
    }

    fn say_of(&self, peer: Peer, slot: Slot, pinned_say: Say) -> Say {
        match peer.validator {
            Some(id) if self.has_say(id) || self.trust.trusts(id, slot) => Say::Full,
            _ if peer.is_pinned => pinned_say,
            _ => Say::None,
        }
    }

    /// A node that lags can't tell a validator of a later epoch from a peer without a key, so the peers that its
    /// operator chose can object. However many known validators answer, the honest ones may lack the result.
    pub(super) fn pinned_say(&self) -> Say {
        let has_validator = self.peers.values().filter_map(|peer| peer.validator).any(|id| self.has_say(id));
        // What a validator chooses, the others adopt on its word.
        if !has_validator && !self.is_validator() && self.latest_id.is_none() {
            Say::Full
        } else if self.keys.lag() {
            Say::Dissent
        } else {
            Say::None
        }
    }

    /// Whether it is a validator of the slot's epoch, or of a later one.
    fn has_say(&self, validator: ValidatorId) -> bool {
        let known = [&self.keys.of_slot, &self.keys.latest].into_iter().chain(&self.keys.next);
        known.map(|validators| validators.weight(validator)).any(|weight| weight > 0)
    }

    pub(super) fn speaker(&self, voice: &PeerAnswer) -> Option<ValidatorId> {
        match voice.source {
            Source::Own => self.own_id,
            Source::Neighbour(_, peer) | Source::Summary(peer) => peer.validator,
            Source::Hearsay(speaker) => Some(speaker),
        }
    }

    /// Whether the slot's validators would heed this node's objection. One that joins later may be unknown to them.
    pub(super) fn is_heeded(&self) -> bool {
        self.own_id.into_iter().chain(self.latest_id).any(|own| self.keys.of_slot.weight(own) > 0)
    }

    fn is_validator(&self) -> bool {
        self.own_id.is_some_and(|own| self.keys.of_slot.weight(own) > 0)
    }
}
