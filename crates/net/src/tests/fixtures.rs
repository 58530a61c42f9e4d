//! Peers and validators by number.

use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::crypto::bls;
use bcube_consensus::{Hash, Identity, ValidatorId};
use libp2p::PeerId;

use crate::stakes::Stakes;

/// Has no key. A higher index gives a higher id.
pub(crate) fn peer(index: u32) -> PeerId {
    PeerId::from_bytes(&[&[0, 4][..], &index.to_be_bytes()].concat()).unwrap()
}

fn key(validator: u32) -> bls::SecretKey {
    bls::SecretKey::from_seed(&Hash::of(&[&validator.to_le_bytes()]).0).unwrap()
}

pub(crate) fn identity(validator: u32) -> Identity {
    Identity { validator: ValidatorId(validator), signer: Arc::new(key(validator)) }
}

/// With equal stakes.
pub(crate) fn validator_set(validators: Range<u32>) -> Arc<dyn Stakes> {
    staked(validators.clone().map(|validator| (validator, 1)), validators.end)
}

/// Only the validators below `with_keys` have keys.
pub(crate) fn staked(stakes: impl Iterator<Item = (u32, u128)>, with_keys: u32) -> Arc<dyn Stakes> {
    let stakes = stakes.map(|(id, stake)| (ValidatorId(id), stake));
    Arc::new(ValidatorSet::of_stakes(stakes, 500_000, Arc::new(keys(with_keys))))
}

pub(super) fn keys(count: u32) -> bls::Keys {
    bls::Keys((0..count).map(|id| key(id).public_key()).collect())
}
