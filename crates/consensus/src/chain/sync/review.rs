//! Acts on what the neighbours say of their own chains: their heads, and their records of restarts.

use std::collections::{BTreeMap, BTreeSet};

use super::answer_cache::Peer;
use super::restarts::MissingRestart;
use super::{Store, Syncer};
use crate::chain::ValidatorSet;
use crate::wire::{Head, RestartNotice, SyncMessage};
use crate::{Link, Output, Slot, ValidatorId};

const ROUNDS_PER_HEAD: u64 = 4;

impl<S: Store> Syncer<S> {
    /// Compares the heads that have come, and now and then sends this node's.
    pub(super) fn review_heads(
        &mut self,
        validator_set: &ValidatorSet,
        executed: Slot,
        out: &mut Output,
    ) -> Result<(), S::Error> {
        let identity = self.identity_at(executed);
        let own = identity.as_ref().map(|identity| identity.validator);
        self.heads.compare(&self.store, validator_set)?;
        self.checkpoint =
            self.checkpoint.max(self.heads.checkpoint(validator_set, own.map(|own| (own, executed))));
        let require_online = self.timeline.era_of(executed).require_online;
        self.is_forked |= self.heads.is_outnumbered(validator_set, own, require_online)
            || self.heads.rivals().iter().any(|(&rival, &end)| self.trust.trusts(rival, end));
        if (self.round.0 / self.round_ms()).is_multiple_of(ROUNDS_PER_HEAD)
            && let (Some(identity), Some(chain_hash)) = (&identity, self.store.chain_hash(executed)?)
            && let Some(head) = Head::try_new(executed, chain_hash, &self.config.genesis_hash, identity)
        {
            out.send_sync(self.links.clone(), SyncMessage::Head(head));
        }
        Ok(())
    }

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
