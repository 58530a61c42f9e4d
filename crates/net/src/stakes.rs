//! An open network's validators, as far as the overlay and the address records need them.

use std::sync::Arc;

use bcube_consensus::chain::ValidatorSet;
use bcube_consensus::crypto::Signature;
use bcube_consensus::{Hash, ValidatorId};

/// What the overlay asks of an open set of validators.
pub trait Stakes: Send + Sync {
    fn validators(&self) -> Box<dyn Iterator<Item = ValidatorId> + '_>;
    fn contains(&self, validator: ValidatorId) -> bool;
    /// False for one that is no member.
    fn verify(&self, signer: ValidatorId, digest: &Hash, signature: &Signature) -> bool;
    /// By stake, with replacement.
    fn draw(&self, seed: &Hash) -> Box<dyn Iterator<Item = ValidatorId> + '_>;
    /// The one from which neighbours are drawn.
    fn latest(&self) -> Option<&ValidatorSet>;
}

impl Stakes for ValidatorSet {
    fn validators(&self) -> Box<dyn Iterator<Item = ValidatorId> + '_> {
        Box::new(ValidatorSet::validators(self))
    }

    fn contains(&self, validator: ValidatorId) -> bool {
        self.weight(validator) > 0
    }

    fn verify(&self, signer: ValidatorId, digest: &Hash, signature: &Signature) -> bool {
        ValidatorSet::verify(self, signer, digest, signature)
    }

    fn draw(&self, seed: &Hash) -> Box<dyn Iterator<Item = ValidatorId> + '_> {
        Box::new(ValidatorSet::draw(self, seed))
    }

    fn latest(&self) -> Option<&ValidatorSet> {
        Some(self)
    }
}

/// The validators of several epochs, the oldest first. One that is leaving must stay known, since it still
/// seconds and answers for its own slots. Only the latest are drawn.
impl Stakes for Vec<Arc<ValidatorSet>> {
    fn validators(&self) -> Box<dyn Iterator<Item = ValidatorId> + '_> {
        Box::new(self.iter().enumerate().rev().flat_map(move |(at, epoch)| {
            epoch.validators().filter(move |&id| !self[at + 1..].iter().any(|later| later.contains(id)))
        }))
    }

    fn contains(&self, validator: ValidatorId) -> bool {
        self.iter().any(|epoch| epoch.contains(validator))
    }

    /// By the latest key, so that a retired one speaks for nobody.
    fn verify(&self, signer: ValidatorId, digest: &Hash, signature: &Signature) -> bool {
        let latest = self.iter().rfind(|epoch| epoch.contains(signer));
        latest.is_some_and(|epoch| epoch.verify(signer, digest, signature))
    }

    fn draw(&self, seed: &Hash) -> Box<dyn Iterator<Item = ValidatorId> + '_> {
        Box::new(self.last().map(|epoch| epoch.draw(seed)).into_iter().flatten())
    }

    fn latest(&self) -> Option<&ValidatorSet> {
        self.last().map(|epoch| &**epoch)
    }
}

#[cfg(test)]
mod tests {
    use bcube_consensus::crypto::{Signer, bls};

    use super::*;

    #[test]
    fn a_validator_that_is_leaving_stays_known_and_a_retired_key_does_not() {
        let key = |seed| bls::SecretKey::from_seed(&[seed; 32]).unwrap();
        let epoch = |members: [u32; 2], seeds: [u8; 3]| {
            let keys = Arc::new(bls::Keys(seeds.map(|seed| key(seed).public_key()).into()));
            Arc::new(ValidatorSet::of_members(members.map(ValidatorId), 0, keys))
        };
        // Validator 0 leaves, 1 changes its key, and 2 joins.
        let known = vec![epoch([0, 1], [0, 1, 2]), epoch([1, 2], [0, 11, 2])];
        let digest = Hash([7; 32]);
        let speaks = |(id, seed)| known.verify(ValidatorId(id), &digest, &key(seed).sign(&digest));
        assert_eq!([(0, 0), (1, 11), (2, 2), (1, 1), (3, 2)].map(speaks), [true, true, true, false, false]);
        assert_eq!(Vec::from_iter(known.validators()), [1, 2, 0].map(ValidatorId));
        assert!(known.draw(&digest).take(50).all(|drawn| drawn != ValidatorId(0)));
    }
}
