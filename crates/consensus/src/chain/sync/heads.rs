//! The fork alarm: comparing the others' chains with this node's.

use std::collections::BTreeMap;

use super::{Store, Syncer};
use crate::chain::ValidatorSet;
use crate::wire::{Head, SyncMessage};
use crate::{Link, Output, Slot, ValidatorId};

const ROUNDS_PER_HEAD: u64 = 4;

#[derive(Default)]
pub(super) struct Heads {
    /// Each neighbour's head, until this node has executed as far.
    uncompared: BTreeMap<Link, Head>,
    /// Validators that have signed another chain, and the slot by which it differs.
    rivals: BTreeMap<ValidatorId, Slot>,
    agreed: BTreeMap<ValidatorId, Slot>,
}

impl Heads {
    /// The earlier head is kept, so that a node that always lags still compares some.
    pub(super) fn receive(&mut self, from: Link, head: &Head) {
        let kept = self.uncompared.entry(from).or_insert(*head);
        if head.end < kept.end {
            *kept = *head;
        }
    }

    pub(super) fn rivals(&self) -> &BTreeMap<ValidatorId, Slot> {
        &self.rivals
    }

    pub(super) fn agreed(&self) -> &BTreeMap<ValidatorId, Slot> {
        &self.agreed
    }

    /// The latest slot before which those that agree, with this node's `own` head, must include an honest one.
    pub(super) fn checkpoint(
        &self,
        validator_set: &ValidatorSet,
        own: Option<(ValidatorId, Slot)>,
    ) -> Option<Slot> {
        let mut heads: Vec<_> = self.agreed.iter().map(|(id, end)| (*id, *end)).chain(own).collect();
        heads.sort_by_key(|(_, end)| std::cmp::Reverse(*end));
        let mut weight = 0u128;
        let is_enough = |(id, _): &(ValidatorId, Slot)| {
            weight = weight.saturating_add(validator_set.weight(*id));
            weight > validator_set.tolerated()
        };
        heads.into_iter().find(is_enough).map(|(_, end)| end)
    }

    /// Whether the rivals are more than can be faulty, or leave this node too few others to confirm with.
    pub(super) fn is_outnumbered(
        &self,
        validator_set: &ValidatorSet,
        own: Option<ValidatorId>,
        require_online: u32,
    ) -> bool {
        let others = validator_set.len() - usize::from(own.is_some_and(|own| validator_set.weight(own) > 0));
        validator_set.has_honest(self.rivals.keys().copied())
            || (!self.rivals.is_empty()
                && others.saturating_sub(self.rivals.len())
                    < validator_set.others_required(require_online) as usize)
    }

    /// The link that a head came by shows whose it is, also after a change of key that this node has not seen.
    pub(super) fn compare<S: Store>(
        &mut self,
        store: &S,
        validator_set: &ValidatorSet,
    ) -> Result<(), S::Error> {
        for (link, head) in std::mem::take(&mut self.uncompared) {
            let Some(own) = store.chain_hash(head.end)? else {
                self.uncompared.insert(link, head);
                continue;
            };
            match own == head.chain_hash {
                true => self.agreed.insert(head.signer, head.end),
                false => self.agreed.remove(&head.signer),
            };
            match (self.rivals.get(&head.signer), own == head.chain_hash) {
                (None, false) => _ = self.rivals.insert(head.signer, head.end),
                (Some(&since), true) if head.end >= since => _ = self.rivals.remove(&head.signer),
                _ => {}
            }
        }
        self.agreed.retain(|id, _| validator_set.weight(*id) > 0);
        self.rivals.retain(|id, _| validator_set.weight(*id) > 0);
        Ok(())
    }
}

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
        self.is_forked |= self.heads.is_outnumbered(validator_set, own, self.config.require_online)
            || self.heads.rivals().iter().any(|(&rival, &end)| self.trust.trusts(rival, end));
        if (self.round.0 / self.config.schedule.round_ms()).is_multiple_of(ROUNDS_PER_HEAD)
            && let (Some(identity), Some(chain_hash)) = (&identity, self.store.chain_hash(executed)?)
        {
            let head = Head::new(executed, chain_hash, &self.config.genesis_hash, identity);
            out.send_sync(self.links.clone(), SyncMessage::Head(head));
        }
        Ok(())
    }
}
