//! Hashes, and the interface behind which signatures are real or, in large simulations, modelled.

pub mod bls;
pub(crate) mod merkle;
mod signable;

use std::fmt;

use borsh::{BorshDeserialize, BorshSerialize};

pub use self::signable::{Notice, Signable};
use crate::{Slot, ValidatorId};

/// A BLAKE3 hash.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    /// Hashes the parts end to end, so at most one of them may vary in length.
    pub fn of(parts: &[&[u8]]) -> Hash {
        let mut hasher = blake3::Hasher::new();
        for part in parts {
            hasher.update(part);
        }
        Hash(hasher.finalize().into())
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "0x{}", hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "0x{}…", hex::encode(&self.0[..4]))
    }
}

/// A signature or a sum of signatures, as it is on the wire. It need not be a curve point.
#[derive(Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Signature(pub [u8; 96]);

impl Signature {
    /// What an aggregate with no signers carries.
    pub const NONE: Signature = Signature([0; 96]);
}

impl fmt::Debug for Signature {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "0x{}…", hex::encode(&self.0[..4]))
    }
}

/// One validator's secret key.
pub trait Signer: Send + Sync {
    /// The caller makes `digest` bind the network and the purpose, as [`Committee::digest`](crate::Committee::digest)
    /// does.
    fn sign(&self, digest: &Hash) -> Signature;

    /// What a node calls. `digest` is that of `signable`. A signer on another host gives `None` if it refuses, or if
    /// its answer is too slow for a step to wait for.
    fn try_sign(&self, digest: &Hash, _signable: &Signable) -> Option<Signature> {
        Some(self.sign(digest))
    }

    /// Whether the node may report its result for a slot. A signer that several machines share notes the slot first, so
    /// that it can tell the others where they can't speak for the validator.
    fn try_attend(&self, _slot: Slot) -> bool {
        true
    }
}

/// The public keys of a list of validators.
pub trait Verifier: Send + Sync {
    /// Whether `signature` is the sum of one signature on `digest` for each entry of `signers`.
    fn verify(&self, digest: &Hash, signers: &[ValidatorId], signature: &Signature) -> bool;

    /// Whether each of these is, by itself, its signer's signature on `digest`. Checking their sum
    /// would not show that, since errors can cancel.
    fn verify_each(&self, digest: &Hash, signed: &[(ValidatorId, Signature)]) -> bool {
        signed.iter().all(|(signer, signature)| self.verify(digest, &[*signer], signature))
    }

    /// The compressed BLS key that the chain lists for a validator. `None` if it lists none, as in a simulation of
    /// single slots.
    fn public_key(&self, _validator: ValidatorId) -> Option<[u8; 48]> {
        None
    }

    /// Adds up signatures that were verified or made here. `None` if one is malformed.
    fn sum(&self, signatures: &[Signature]) -> Option<Signature>;
}
