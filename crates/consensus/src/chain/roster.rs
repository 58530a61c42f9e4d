//! Who the validators are, as the state machines see it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Schedule;
use crate::crypto::{Signature, Verifier};
use crate::{Committee, Hash, Params, Slot, ValidatorId};

/// Says who sits in each slot.
pub trait Roster: Send + Sync {
    /// `None` if the slot doesn't take place.
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>>;

    /// All the validators at that slot. Only catching up needs them.
    fn electorate(&self, _slot: Slot) -> Option<Arc<Electorate>> {
        None
    }
}

/// All that a node's state machines know of its network.
#[derive(Clone)]
pub struct Setup {
    pub genesis_hash: Hash,
    pub params: Params,
    pub schedule: Schedule,
    /// How many other validators a node must hear from in each round to trust what it saw.
    pub require_online: u32,
    /// How long a node stays out after it was out of touch.
    pub connect_bound_rounds: u32,
    pub roster: Arc<dyn Roster>,
}

/// Every validator's weight and key.
pub struct Electorate {
    weights: BTreeMap<ValidatorId, u128>,
    /// The most weight that may be faulty.
    tolerated: u128,
    keys: Arc<dyn Verifier>,
}

impl Electorate {
    pub fn equal(validators: u32, faulty: u32, keys: Arc<dyn Verifier>) -> Electorate {
        Electorate {
            weights: (0..validators).map(|id| (ValidatorId(id), 1)).collect(),
            tolerated: faulty.into(),
            keys,
        }
    }

    pub fn validators(&self) -> impl Iterator<Item = ValidatorId> {
        self.weights.keys().copied()
    }

    /// Whether these are more than can all be faulty.
    pub fn has_honest(&self, validators: impl IntoIterator<Item = ValidatorId>) -> bool {
        let distinct: BTreeSet<_> = validators.into_iter().collect();
        distinct
            .iter()
            .filter_map(|id| self.weights.get(id))
            .fold(0, |sum, &weight| weight.saturating_add(sum))
            > self.tolerated
    }

    pub fn verify(&self, signer: ValidatorId, digest: &Hash, signature: &Signature) -> bool {
        self.weights.contains_key(&signer) && self.keys.verify(digest, &[signer], signature)
    }
}
