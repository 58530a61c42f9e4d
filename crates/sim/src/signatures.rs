//! Keys for simulated validators: real ones, or a model that is a thousand times cheaper.

use std::sync::Arc;

use bcube_consensus::crypto::{Signature, Signer, Verifier, bls};
use bcube_consensus::{Hash, Identity, ValidatorId};

/// Which cryptography a simulation signs with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Signatures {
    /// BLS12-381, as in the node.
    Real,
    /// Same size and same algebra, but checked by an oracle that knows every secret.
    #[default]
    Modelled,
}

/// Every validator's keys. Each node and attack is handed only its own signers.
pub struct Keyring {
    signers: Vec<Arc<dyn Signer>>,
    verifier: Arc<dyn Verifier>,
}

impl Keyring {
    /// Makes keys for the ids below `validators`. The same seed gives the same keys.
    pub fn new(kind: Signatures, validators: u32, seed: u64) -> Keyring {
        let secrets = (0..validators)
            .map(|index| Hash::of(&[b"bcube/sim/key", &seed.to_le_bytes(), &index.to_le_bytes()]));
        match kind {
            Signatures::Real => {
                // Derivation fails only for a seed shorter than 32 bytes.
                let keys: Vec<_> =
                    secrets.filter_map(|secret| bls::SecretKey::from_seed(&secret.0).ok()).collect();
                let verifier = Arc::new(bls::Keys(keys.iter().map(bls::SecretKey::public_key).collect()));
                Keyring { signers: keys.into_iter().map(|key| Arc::new(key) as _).collect(), verifier }
            }
            Signatures::Modelled => {
                let keys: Vec<_> = secrets.map(ModelKey).collect();
                Keyring {
                    signers: keys.iter().map(|&key| Arc::new(key) as _).collect(),
                    verifier: Arc::new(Oracle(keys)),
                }
            }
        }
    }

    /// Checks the signatures of all its validators.
    pub fn verifier(&self) -> Arc<dyn Verifier> {
        self.verifier.clone()
    }

    /// `None` for an id that it has no key for.
    pub fn identity(&self, validator: ValidatorId) -> Option<Identity> {
        Some(Identity { validator, signer: self.signers.get(validator.0 as usize)?.clone() })
    }
}

/// A modelled signature is a 128-bit keyed hash, and an aggregate is the sum of such.
///
/// Only this file can read a secret, so an attack can sign for another validator no more than it
/// could with BLS. It can add and subtract the signatures that it has seen, as it could with BLS.
#[derive(Clone, Copy)]
struct ModelKey(Hash);

struct Oracle(Vec<ModelKey>);

impl ModelKey {
    fn tag(&self, digest: &Hash) -> u128 {
        let hash = blake3::keyed_hash(&self.0.0, &digest.0);
        hash.as_bytes().first_chunk().copied().map_or(0, u128::from_le_bytes)
    }
}

impl Signer for ModelKey {
    fn sign(&self, digest: &Hash) -> Signature {
        to_signature(self.tag(digest))
    }
}

impl Verifier for Oracle {
    fn verify(&self, digest: &Hash, signers: &[ValidatorId], signature: &Signature) -> bool {
        let add = |sum: u128, signer: &ValidatorId| {
            Some(sum.wrapping_add(self.0.get(signer.0 as usize)?.tag(digest)))
        };
        !signers.is_empty() && signers.iter().try_fold(0, add).map(to_signature) == Some(*signature)
    }

    fn sum(&self, signatures: &[Signature]) -> Option<Signature> {
        let tags = signatures.iter().filter_map(|signature| signature.0.first_chunk().copied());
        tags.map(u128::from_le_bytes).reduce(u128::wrapping_add).map(to_signature)
    }
}

fn to_signature(tag: u128) -> Signature {
    let mut signature = Signature::NONE;
    signature.0[..16].copy_from_slice(&tag.to_le_bytes());
    signature
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_signature_passes_for_another_signer_or_message_whether_real_or_modelled() {
        for kind in [Signatures::Real, Signatures::Modelled] {
            let keyring = Keyring::new(kind, 3, 0);
            let (verifier, digest) = (keyring.verifier(), Hash([1; 32]));
            let sign = |signer| keyring.identity(ValidatorId(signer)).unwrap().signer.sign(&digest);
            let verifies = |signers: &[u32], signature| {
                verifier.verify(
                    &digest,
                    &signers.iter().copied().map(ValidatorId).collect::<Vec<_>>(),
                    &signature,
                )
            };
            let sum = verifier.sum(&[sign(0), sign(1), sign(1)]).unwrap();
            assert!(verifies(&[0, 1, 1], sum) && verifies(&[2], sign(2)));
            for signers in [&[0, 1][..], &[0, 1, 2], &[0, 1, 1, 2], &[0, 1, 1, 3], &[]] {
                assert!(
                    !verifies(signers, sum) && !verifies(signers, Signature::NONE),
                    "{kind:?} {signers:?}"
                );
            }
            assert!(!verifier.verify(&Hash([2; 32]), &[ValidatorId(2)], &sign(2)));
            let mut padded = sign(2);
            padded.0[95] ^= 1;
            assert!(!verifies(&[2], padded));
        }
    }
}
