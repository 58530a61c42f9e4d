//! A set of validators, and the point from which it signs.

use alloy_primitives::{B256, Keccak256, U128, keccak256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use serde::{Deserialize, Serialize};

use crate::Key;

/// One validator of a [`Tenure`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct Member {
    /// Its id in the validator contract.
    pub id: u32,
    /// It is chosen by the validator, so escape it before you print it.
    pub name: String,
    /// The chain has checked its proof of possession.
    pub key: Key,
    /// 1 for a `fixed` member, and else its stake in gwei.
    pub weight: U128,
}

/// Consecutive epochs with the same validators, keys and weights.
///
/// Its id covers the block that it follows. So validators on two sides of a fork never share a later tenure, and a
/// handover of one side can't be joined to a block of the other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct Tenure {
    /// The first of its first epoch.
    pub first_slot: u64,
    /// When that slot starts, in seconds since 1970.
    pub time: u64,
    /// The number of the last block before it.
    pub after_block: u64,
    /// That block's hash. The first tenure has the genesis hash here.
    pub after_hash: B256,
    /// The most weight that may be faulty.
    pub faulty: U128,
    /// In the order of their ids.
    pub members: Vec<Member>,
}

impl Member {
    /// Takes each field.
    pub fn new(id: u32, name: String, key: Key, weight: u128) -> Self {
        Self { id, name, key, weight: U128::from(weight) }
    }
}

impl Tenure {
    /// `after` is the number and the hash of the last block before it.
    pub fn new(first_slot: u64, time: u64, after: (u64, B256), faulty: u128, members: Vec<Member>) -> Self {
        Self {
            first_slot,
            time,
            after_block: after.0,
            after_hash: after.1,
            faulty: U128::from(faulty),
            members,
        }
    }

    /// The hash of all its fields.
    pub fn id(&self) -> B256 {
        let mut hasher = Keccak256::new();
        hasher.update(b"bcube/tenure");
        hasher.update([self.first_slot, self.time, self.after_block].map(u64::to_be_bytes).as_flattened());
        hasher.update(self.after_hash);
        hasher.update(self.faulty.to_be_bytes::<16>());
        for member in &self.members {
            hasher.update(member.id.to_be_bytes());
            hasher.update(member.weight.to_be_bytes::<16>());
            hasher.update(member.key);
            hasher.update(keccak256(&member.name));
        }
        hasher.finalize()
    }

    /// That of all its members.
    pub fn total_weight(&self) -> u128 {
        weight_of(&self.members)
    }

    /// Whether any two groups of this weight share over a third of the total.
    pub fn is_quorum(&self, weight: u128) -> bool {
        let total = self.total_weight();
        weight > total - total.div_ceil(3)
    }

    /// Whether signers of this weight can't all be faulty.
    pub fn has_honest(&self, weight: u128) -> bool {
        U128::from(weight) > self.faulty
    }

    /// The place of a validator in `members`.
    pub fn place_of(&self, id: u32) -> Option<usize> {
        self.members.binary_search_by_key(&id, |member| member.id).ok()
    }
}

pub(crate) fn weight_of<'a>(members: impl IntoIterator<Item = &'a Member>) -> u128 {
    members.into_iter().fold(0, |sum, member| sum.saturating_add(member.weight.to()))
}
