//! What the others have said about the slots that this node lacks.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::judge::Voice;
use crate::chain::Electorate;
use crate::wire::{Finding, Testimony};
use crate::{Hash, Link, Slot, ValidatorId};

#[derive(Default)]
pub struct Heard {
    /// Each neighbour's last answer, and its signer if that could be verified. It outlasts the
    /// connection: dissent does not end when the dissenter leaves.
    answers: BTreeMap<Link, (Arc<Testimony>, Option<ValidatorId>)>,
    hearsay: BTreeMap<ValidatorId, Arc<Testimony>>,
    /// The end of the term whose keys these were verified by.
    verified_until: Slot,
}

impl Heard {
    /// A key that has been replaced, perhaps because it was stolen, must not count in a later term.
    pub fn enter_term(&mut self, end: Slot, electorate: &Electorate, genesis_hash: &Hash) {
        if std::mem::replace(&mut self.verified_until, end) != end {
            self.hearsay.retain(|_, testimony| signer_of(testimony, electorate, genesis_hash).is_some());
            for (testimony, signer) in self.answers.values_mut() {
                *signer = signer_of(testimony, electorate, genesis_hash);
            }
        }
    }

    /// An answer that no validator has signed counts as a claim, but has no weight.
    pub fn add_answer(
        &mut self,
        from: Link,
        testimony: Arc<Testimony>,
        electorate: &Electorate,
        genesis_hash: &Hash,
    ) {
        if self.answers.get(&from).is_none_or(|(earlier, _)| *earlier != testimony) {
            let signer = signer_of(&testimony, electorate, genesis_hash);
            self.answers.insert(from, (testimony, signer));
        }
    }

    /// Hearsay may be old, so it never displaces any that says something of `first`.
    pub fn add_hearsay(
        &mut self,
        testimony: Arc<Testimony>,
        first: Slot,
        electorate: &Electorate,
        genesis_hash: &Hash,
    ) {
        let says_something =
            |testimony: &Testimony| !matches!(testimony.account.at(first).0, None | Some(Finding::Pending));
        if let Some((claimed, _)) = testimony.signed
            && says_something(&testimony)
            && !self.hearsay.get(&claimed).is_some_and(|held| says_something(held))
            && signer_of(&testimony, electorate, genesis_hash).is_some()
        {
            self.hearsay.insert(claimed, testimony);
        }
    }

    pub fn latest_of(&self, validator: ValidatorId) -> Option<Arc<Testimony>> {
        let answers = self.answers.values().filter(|(_, signer)| *signer == Some(validator));
        let all = answers.map(|(testimony, _)| testimony).chain(self.hearsay.get(&validator));
        all.max_by_key(|testimony| testimony.account.end()).cloned()
    }

    pub fn voices(&self) -> Vec<Voice<'_>> {
        let answers = (self.answers.iter()).map(|(&link, (testimony, signer))| Voice {
            account: &testimony.account,
            link: Some(link),
            signer: *signer,
        });
        let hearsay = (self.hearsay.iter()).map(|(&signer, testimony)| Voice {
            account: &testimony.account,
            link: None,
            signer: Some(signer),
        });
        answers.chain(hearsay).collect()
    }
}

fn signer_of(testimony: &Testimony, electorate: &Electorate, genesis_hash: &Hash) -> Option<ValidatorId> {
    let (signer, signature) = testimony.signed?;
    electorate.verify(signer, &testimony.digest(genesis_hash), &signature).then_some(signer)
}
