//! The fork alarm: comparing the others' chains with this node's.

use std::collections::BTreeMap;

use super::Store;
use crate::chain::ValidatorSet;
use crate::wire::Head;
use crate::{Link, Slot, ValidatorId};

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
        let executed = store.executed()?;
        for (link, head) in std::mem::take(&mut self.uncompared) {
            let Some(own) = store.chain_hash(head.end)? else {
                // One that is pruned here would keep the neighbour's later heads out for ever.
                self.uncompared.extend((head.end > executed).then_some((link, head)));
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
