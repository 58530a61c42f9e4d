//! Finding out that this node lacks the record of a restart. The results alone would execute to another chain.

use std::collections::{BTreeMap, BTreeSet};

use super::answer_cache::Peer;
use super::{Store, Syncer};
use crate::chain::ValidatorSet;
use crate::wire::{MAX_RESTARTS, RestartNotice, SyncMessage};
use crate::{Link, LinkSet, Output, Slot, ValidatorId};

/// A restart that the neighbours have a record of, and this node has not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MissingRestart {
    /// The slots that it skipped, and the validators that it removed.
    pub restart: RestartNotice,
    /// The validators that say so. Empty if only pinned peers do.
    pub according_to: Vec<ValidatorId>,
}

#[derive(Default)]
pub(super) struct Restarts {
    own: Vec<RestartNotice>,
    told: LinkSet,
    /// Each connected neighbour's.
    claimed: BTreeMap<Link, Vec<RestartNotice>>,
    /// The node is frozen.
    pub missing: Option<MissingRestart>,
    /// Nothing is adopted from here on.
    pub hold_from: Option<Slot>,
}

impl Restarts {
    pub(super) fn set_own(&mut self, own: impl Iterator<Item = RestartNotice>) {
        let own: Vec<_> = own.collect();
        if own != self.own {
            (self.own, self.told) = (own, LinkSet::default());
        }
    }

    pub(super) fn receive(&mut self, from: Link, restarts: &[RestartNotice]) {
        self.claimed.insert(from, restarts.into());
    }

    /// What the neighbour has claimed stands: this may be the same connection, shown to be a validator's.
    pub(super) fn link_up(&mut self, link: Link) {
        self.told.remove(link);
    }

    pub(super) fn link_down(&mut self, link: Link) {
        self.claimed.remove(&link);
    }

    pub(super) fn tell(&mut self, links: &LinkSet, out: &mut Output) {
        if let Some(to) = self.told.catch_up_with(links) {
            out.send_sync(to, SyncMessage::Restarts(self.own.iter().take(MAX_RESTARTS).cloned().collect()));
        }
    }

    fn unknown(&self) -> impl Iterator<Item = (Link, &RestartNotice)> {
        let all = self.claimed.iter().flat_map(|(&link, all)| all.iter().map(move |one| (link, one)));
        all.filter(|(_, restart)| !self.own.contains(restart))
    }
}

impl<S: Store> Syncer<S> {
    /// A claim stops a node that is catching up on those slots, as dissent would. Any other node stops only on
    /// the word of a trusted peer, of more validators than can be faulty, or if it is a follower, of all whom it can ask.
    pub(super) fn review_restarts(&mut self) -> Result<(), S::Error> {
        (self.restarts.missing, self.restarts.hold_from) = (None, None);
        if self.restarts.unknown().next().is_none() {
            return Ok(());
        }
        let executed = self.store.executed()?;
        let Some(validator_set) = self.config.roster.electorate(executed) else { return Ok(()) };
        let speakers = self.speakers(&validator_set);
        let is_follower = [self.first, Slot::NEVER].into_iter().all(|slot| self.identity_at(slot).is_none());
        let validator_at = |link: &Link| self.peers.get(link)?.validator;
        let mut claims = BTreeMap::<_, (&RestartNotice, BTreeSet<Link>)>::new();
        for (link, restart) in self.restarts.unknown().filter(|(link, _)| speakers.contains(link)) {
            // Past the restart, the heads show whether it made a difference.
            let is_rival = validator_at(&link).is_some_and(|id| self.heads.rivals().contains_key(&id));
            if executed <= restart.slots.end || is_rival {
                let key = (restart.slots.start, restart.slots.end, &restart.removed);
                claims.entry(key).or_insert((restart, BTreeSet::new())).1.insert(link);
            }
        }
        let (mut missing, mut hold_from) = (None, None::<Slot>);
        for (restart, links) in claims.into_values() {
            let according_to: Vec<_> = links.iter().filter_map(validator_at).collect();
            // What the operator has named is settled, whatever a neighbour claims.
            let slot = self.trust.first_unnamed(self.first.max(restart.slots.start));
            let is_trusted = |id: ValidatorId| self.trust.trusts(id, slot);
            let is_certain = (links == speakers && is_follower && !self.is_dialling)
                || validator_set.has_honest(according_to.iter().copied())
                || according_to.iter().copied().any(is_trusted);
            let deniers = || speakers.difference(&links).filter_map(validator_at);
            let is_denied = validator_set.has_honest(deniers()) || deniers().any(is_trusted);
            let is_lacking = slot < restart.slots.end.min(self.first_witnessed);
            if is_certain || (is_lacking && !is_denied) {
                let from = if is_certain { restart.slots.start } else { slot };
                hold_from = Some(hold_from.map_or(from, |earlier| from.min(earlier)));
                if is_certain || self.first >= from {
                    missing.get_or_insert(MissingRestart { restart: restart.clone(), according_to });
                }
            }
        }
        (self.restarts.missing, self.restarts.hold_from) = (missing, hold_from);
        Ok(())
    }

    /// The validators among the neighbours or, for a node that is none and has none, the pinned peers.
    fn speakers(&self, validator_set: &ValidatorSet) -> BTreeSet<Link> {
        let those = |test: &dyn Fn(Peer) -> bool| -> BTreeSet<Link> {
            self.peers.iter().filter(|(_, peer)| test(**peer)).map(|(&link, _)| link).collect()
        };
        let validators = those(&|peer| peer.validator.is_some_and(|id| validator_set.weight(id) > 0));
        match validators.is_empty() && self.identity_at(self.first).is_none() {
            true => those(&|peer| peer.is_pinned),
            false => validators,
        }
    }
}
