//! The signatures that proofs use.

use alloy_primitives::FixedBytes;
use bcube_consensus::crypto::{Signature, Verifier as _, bls};
use bcube_consensus::{Hash, ValidatorId};

/// A compressed BLS public key.
pub type Key = FixedBytes<48>;

/// Checks signatures. A simulation has a cheaper one than [`Bls`].
pub trait Scheme: Sync {
    /// Whether `signature` is the sum of one signature on `digest` for each entry of `keys`.
    fn verify(&self, digest: &Hash, keys: &[Key], signature: &Signature) -> bool;
}

/// BLS12-381, in Ethereum's ciphersuite.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bls;

impl Scheme for Bls {
    fn verify(&self, digest: &Hash, keys: &[Key], signature: &Signature) -> bool {
        let signers = Vec::from_iter((0..).map(ValidatorId).take(keys.len()));
        let keys: Result<Vec<_>, _> = keys.iter().map(|key| bls::PublicKey::from_bytes(&key[..])).collect();
        keys.is_ok_and(|keys| bls::Keys(keys).verify(digest, &signers, signature))
    }
}
