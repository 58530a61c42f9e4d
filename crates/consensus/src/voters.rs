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

/// What a voter signs: a choice, and the grade of the vote. Grades differ in how long the voter has waited for a
/// second root. The first two are *quick*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Ballot {
    /// V0: the voter has this root's block, and has not waited.
    Instant(Hash),
    /// V1a: no honest node can have taken another root in time to vote for it.
    Unopposed(Hash),
    /// V1: every honest node took this root first. Or V2: none took any in time to vote for it.
    Settled(Choice),
}

/// How many grades there are.
pub(crate) const GRADES: usize = 3;

impl Ballot {
    /// What it is for.
    pub fn choice(self) -> Choice {
        match self {
            Ballot::Instant(root) | Ballot::Unopposed(root) => Choice::Block(root),
            Ballot::Settled(choice) => choice,
        }
    }

    /// One of each grade that `choice` can have, the earliest first.
    pub fn all_for(choice: Choice) -> impl Iterator<Item = Ballot> {
        let quick = match choice {
            Choice::Block(root) => Some([Ballot::Instant(root), Ballot::Unopposed(root)]),
            Choice::Skip => None,
        };
        quick.into_iter().flatten().chain([Ballot::Settled(choice)])
    }

    /// From 0, the earliest.
    pub(crate) fn grade(self) -> usize {
        match self {
            Ballot::Instant(_) => 0,
            Ballot::Unopposed(_) => 1,
            Ballot::Settled(_) => 2,
        }
    }
}

impl From<Choice> for Ballot {
    fn from(choice: Choice) -> Ballot {
        Ballot::Settled(choice)
    }
}

/// One voter's signature on a [`Ballot`], which travels beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Vote {
    /// A place among the slot's voters.
    pub voter: u16,
    /// On the digest of the ballot's [`Statement`](crate::Statement).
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
        self.weight_of(voters.iter()) > self.tolerated
    }

    /// Whether their votes make a certificate for `ballot`. Any two instant ones must share an honest voter, so
    /// those need more than `(n + F) / 2`.
    pub fn certify(&self, ballot: Ballot, voters: &Bitmap) -> bool {
        let absent = || self.weight_of((0..self.count()).filter(|&voter| !voters.contains(voter)));
        let margin = if matches!(ballot, Ballot::Instant(_)) { absent() } else { 0 };
        self.weight_of(voters.iter()) > self.tolerated.saturating_add(margin)
    }

    fn weight_of(&self, voters: impl Iterator<Item = u16>) -> u128 {
        let members = voters.filter_map(|voter| self.members.get(usize::from(voter)));
        members.fold(0, |sum, &(_, weight)| sum.saturating_add(weight))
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

    #[test]
    fn an_instant_certificate_needs_more_than_half_of_the_honest_too() {
        let least = |voters: u16, tolerated| {
            let all = Voters::equal((0..voters.into()).map(ValidatorId), tolerated);
            (0..=voters).find(|&count| all.certify(Ballot::Instant(Hash::default()), &(0..count).collect()))
        };
        assert_eq!(
            [0, 1, 2, 3, 4].map(|faulty| least(4, faulty)),
            [Some(3), Some(3), Some(4), Some(4), None]
        );
        // ⌈(512 + q) / 2⌉ for the threshold q.
        assert_eq!([400, 401].map(|threshold| least(512, threshold - 1)), [Some(456), Some(457)]);
    }
}
