//! The fork alarm: comparing the others' chains with this node's.

use std::collections::BTreeMap;

use super::Store;
use crate::chain::Electorate;
use crate::wire::Head;
use crate::{Hash, Link, Slot, ValidatorId};

#[derive(Default)]
pub struct Heads {
    /// Each neighbour's head, until this node has executed as far.
    uncompared: BTreeMap<Link, Head>,
    /// Validators that have signed another chain, and the slot by which it differs.
    rivals: BTreeMap<ValidatorId, Slot>,
}

impl Heads {
    /// The earlier head is kept, so that a node that always lags still compares some.
    pub fn receive(&mut self, from: Link, head: &Head) {
        let kept = self.uncompared.entry(from).or_insert(*head);
        if head.end < kept.end {
            *kept = *head;
        }
    }

    pub fn rivals(&self) -> &BTreeMap<ValidatorId, Slot> {
        &self.rivals
    }

    /// A signature is checked only where it would change who counts as a rival.
    pub fn compare<S: Store>(
        &mut self,
        store: &S,
        electorate: &Electorate,
        genesis_hash: &Hash,
    ) -> Result<(), S::Error> {
        for (link, head) in std::mem::take(&mut self.uncompared) {
            let Some(own) = store.chain_hash(head.end)? else {
                self.uncompared.insert(link, head);
                continue;
            };
            let is_signed = || electorate.verify(head.signer, &head.digest(genesis_hash), &head.signature);
            match (self.rivals.get(&head.signer), own == head.chain_hash) {
                (None, false) if is_signed() => _ = self.rivals.insert(head.signer, head.end),
                (Some(&since), true) if head.end >= since && is_signed() => {
                    _ = self.rivals.remove(&head.signer)
                }
                _ => {}
            }
        }
        Ok(())
    }
}
