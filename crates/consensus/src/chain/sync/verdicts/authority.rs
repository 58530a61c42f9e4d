//! Whose word counts for what.

use crate::chain::sync::answer_cache::{Peer, PeerAnswer, Source};
use crate::chain::sync::answer_set::AnswerSet;
use crate::{Link, Slot, ValidatorId};

/// What a claim counts for. A speaker with more than `None` *has a say*.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Authority {
    /// The speaker only serves data.
    None,
    /// It can stop a result, but not bring one in.
    Dissent,
    Full,
}

impl AnswerSet<'_> {
    pub(super) fn authority(
        &self,
        answer: &PeerAnswer,
        slot: Slot,
        pinned_authority: Authority,
    ) -> Authority {
        let anyones = if slot < self.first_recent { Authority::Dissent } else { Authority::None };
        match answer.source {
            Source::Own => Authority::Full,
            Source::Hearsay(_) => Authority::Dissent,
            Source::Summary(relay) => {
                self.authority_of(relay, slot, pinned_authority).min(Authority::Dissent).max(anyones)
            }
            Source::Neighbour(_, peer) => self.authority_of(peer, slot, pinned_authority).max(anyones),
        }
    }

    /// The connected neighbours whose objection a hearing must wait for.
    pub(crate) fn heeded_neighbours(&self, slot: Slot) -> impl Iterator<Item = (Link, Peer)> {
        let (pinned_authority, all) =
            (self.pinned_authority(), self.peers.iter().map(|(&link, &peer)| (link, peer)));
        all.filter(move |&(_, peer)| self.authority_of(peer, slot, pinned_authority) > Authority::None)
    }

    fn authority_of(&self, peer: Peer, slot: Slot, pinned_authority: Authority) -> Authority {
        match peer.validator {
            Some(id) if self.is_known_validator(id) || self.trust.trusts(id, slot) => Authority::Full,
            _ if peer.is_pinned => pinned_authority,
            _ => Authority::None,
        }
    }

    /// A node that lags can't tell a validator of a later epoch from a peer without a key, so the peers that its
    /// operator chose can object. However many known validators answer, the honest ones may lack the result.
    pub(super) fn pinned_authority(&self) -> Authority {
        let has_validator =
            self.peers.values().filter_map(|peer| peer.validator).any(|id| self.is_known_validator(id));
        // What a validator chooses, the others adopt on its word.
        if !has_validator && !self.is_validator() && self.latest_id.is_none() {
            Authority::Full
        } else if self.keys.lag() {
            Authority::Dissent
        } else {
            Authority::None
        }
    }

    /// Whether it is a validator of the slot's epoch, or of a later one.
    fn is_known_validator(&self, validator: ValidatorId) -> bool {
        let known = [&self.keys.of_slot, &self.keys.latest].into_iter().chain(&self.keys.next);
        known.map(|validators| validators.weight(validator)).any(|weight| weight > 0)
    }

    pub(super) fn speaker(&self, answer: &PeerAnswer) -> Option<ValidatorId> {
        match answer.source {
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
