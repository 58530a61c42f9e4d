//! Who votes in a slot, and how many of their votes make a certificate.

use std::collections::BTreeMap;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::crypto::Signature;
use crate::{Bitmap, Hash, ValidatorId};

/// A slot has at most this many voters. Where there are more validators, voters are drawn.
pub const MAX_VOTERS: u16 = 512;

/// What a vote is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
pub enum Choice {
    /// The slot makes no block.
    Skip,
    /// The block with this root.
    Block(Hash),
}

/// One voter's signature for a [`Choice`], which travels beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Vote {
    /// A place among the slot's voters.
    pub voter: u16,
    /// On the digest of [`Statement::Vote`](crate::Statement::Vote).
    pub signature: Signature,
}

/// Distinct validators, in order, each with the weight of its vote.
#[derive(Clone, Debug, Default)]
pub struct Voters {
    members: Vec<(ValidatorId, u128)>,
    tolerated: u128,
}

impl Voters {
    /// A validator that is listed twice has the sum of its weights. A certificate needs more than
    /// `tolerated`, the most that the adversary can hold. Voters past [`MAX_VOTERS`] get no vote.
    pub fn new(weights: impl IntoIterator<Item = (ValidatorId, u128)>, tolerated: u128) -> Voters {
        let mut merged = BTreeMap::<_, u128>::new();
        for (validator, weight) in weights {
            let sum = merged.entry(validator).or_default();
            *sum = sum.saturating_add(weight);
        }
        Voters { members: merged.into_iter().take(MAX_VOTERS.into()).collect(), tolerated }
    }

    /// One vote for each entry, of which a certificate needs more than `tolerated`.
    pub fn equal(validators: impl IntoIterator<Item = ValidatorId>, tolerated: u32) -> Voters {
        Voters::new(validators.into_iter().map(|validator| (validator, 1)), tolerated.into())
    }

    /// The number of distinct voters, at most [`MAX_VOTERS`].
    pub fn count(&self) -> u16 {
        self.members.len() as u16
    }

    /// Who has this place. `None` beyond the last.
    pub fn validator(&self, voter: u16) -> Option<ValidatorId> {
        self.members.get(usize::from(voter)).map(|&(validator, _)| validator)
    }

    /// `None` if the validator has no vote.
    pub fn place_of(&self, validator: ValidatorId) -> Option<u16> {
        self.members.binary_search_by_key(&validator, |&(member, _)| member).ok().map(|place| place as u16)
    }

    /// Whether these voters must include an honest one.
    pub fn are_enough(&self, voters: &Bitmap) -> bool {
        let weights = voters.iter().filter_map(|voter| self.members.get(usize::from(voter)));
        weights.fold(0u128, |sum, &(_, weight)| sum.saturating_add(weight)) > self.tolerated
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_certificate_needs_more_than_the_adversary_can_hold() {
        let voters = Voters::equal([7, 3, 7, 9].map(ValidatorId), 2);
        assert_eq!([3, 7, 8].map(|id| voters.place_of(ValidatorId(id))), [Some(0), Some(1), None]);
        let are_enough = |places: &[u16]| voters.are_enough(&places.iter().copied().collect());
        assert!(
            are_enough(&[0, 1]) && !are_enough(&[1]) && !are_enough(&[0, 2]) && !are_enough(&[0, 2, 3, 4])
        );
        assert!(!Voters::default().are_enough(&Bitmap::default()));
    }
}
