//! Peers and validators by number.

use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::crypto::{Signature, Verifier, bls};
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
    let coins = stakes.flat_map(|(id, stake)| std::iter::repeat_n(ValidatorId(id), stake as usize)).collect();
    Arc::new(Coins { coins, keys: keys(with_keys) })
}

pub(super) fn keys(count: u32) -> bls::Keys {
    bls::Keys((0..count).map(|id| key(id).public_key()).collect())
}

struct Coins {
    /// Each coin's holder, in order.
    coins: Vec<ValidatorId>,
    keys: bls::Keys,
}

impl Stakes for Coins {
    fn validators(&self) -> Box<dyn Iterator<Item = ValidatorId> + '_> {
        Box::new(self.coins.chunk_by(ValidatorId::eq).map(|held| held[0]))
    }

    fn contains(&self, validator: ValidatorId) -> bool {
        self.coins.binary_search(&validator).is_ok()
    }

    fn verify(&self, signer: ValidatorId, digest: &Hash, signature: &Signature) -> bool {
        self.contains(signer) && self.keys.verify(digest, &[signer], signature)
    }

    fn draw(&self, seed: &Hash) -> Box<dyn Iterator<Item = ValidatorId> + '_> {
        let hashes = std::iter::successors(Some(*seed), |hash| Some(Hash::of(&[&hash.0])));
        let number = |hash: Hash| u32::from_le_bytes(*hash.0.first_chunk().unwrap()) as usize;
        Box::new(hashes.map(move |hash| self.coins[number(hash) % self.coins.len()]))
    }
}
