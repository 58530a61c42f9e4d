//! BLS12-381 signatures in Ethereum's ciphersuite, from `blst`.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::OnceLock;

use blst::{BLST_ERROR, min_pk};

use super::{Hash, Signature, Signer, Verifier};
use crate::ValidatorId;

const SIGNATURE_DOMAIN: &[u8] = b"BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";
const POSSESSION_DOMAIN: &[u8] = b"BLS_POP_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";

/// Why bytes are no BLS key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    /// They are not 32 bytes, are zero, or are not below the group's order.
    #[error("a BLS secret key is 32 bytes, not zero, and below the order of the group")]
    Secret,
    /// They are not a compressed point of the subgroup G1.
    #[error("a BLS public key is a compressed point of 48 bytes in G1")]
    Public,
    /// They are the point at infinity, which anyone can sign for.
    #[error("the point at infinity is no BLS public key")]
    Infinity,
}

/// Its `Debug` form shows only the public key.
#[derive(Clone)]
pub struct SecretKey(min_pk::SecretKey);

impl SecretKey {
    /// Derives a key from 32 secret, random bytes.
    pub fn from_seed(seed: &[u8; 32]) -> Result<SecretKey, KeyError> {
        min_pk::SecretKey::key_gen(seed, &[]).map(SecretKey).map_err(|_| KeyError::Secret)
    }

    /// Takes the key itself, as 32 big-endian bytes.
    pub fn from_bytes(bytes: &[u8]) -> Result<SecretKey, KeyError> {
        min_pk::SecretKey::from_bytes(bytes).map(SecretKey).map_err(|_| KeyError::Secret)
    }

    /// The secret in the clear, big-endian.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// Derives it anew at each call.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.sk_to_pk())
    }

    /// Shows that `owner` holds this key on this chain. Aggregates are sound only over proven keys.
    pub fn prove_possession(&self, chain_id: u64, owner: &[u8; 20]) -> Signature {
        let message = self.public_key().possession_message(chain_id, owner);
        Signature(self.0.sign(&message, POSSESSION_DOMAIN, &[]).compress())
    }
}

impl Signer for SecretKey {
    fn sign(&self, digest: &Hash) -> Signature {
        Signature(self.0.sign(&digest.0, SIGNATURE_DOMAIN, &[]).compress())
    }
}

impl fmt::Debug for SecretKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "SecretKey(of {})", self.public_key())
    }
}

/// A key that is in the right subgroup and is not infinity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicKey(min_pk::PublicKey);

impl PublicKey {
    /// Takes a compressed point of 48 bytes, and checks its subgroup.
    pub fn from_bytes(bytes: &[u8]) -> Result<PublicKey, KeyError> {
        let key = min_pk::PublicKey::uncompress(bytes).map_err(|_| KeyError::Public)?;
        match key.validate() {
            Ok(()) => Ok(PublicKey(key)),
            Err(BLST_ERROR::BLST_PK_IS_INFINITY) => Err(KeyError::Infinity),
            Err(_) => Err(KeyError::Public),
        }
    }

    /// The compressed point.
    pub fn to_bytes(&self) -> [u8; 48] {
        self.0.compress()
    }

    /// Checks a proof from [`SecretKey::prove_possession`].
    pub fn verify_possession(&self, chain_id: u64, owner: &[u8; 20], proof: &Signature) -> bool {
        verify(&self.0, &self.possession_message(chain_id, owner), POSSESSION_DOMAIN, proof)
    }

    fn possession_message(&self, chain_id: u64, owner: &[u8; 20]) -> Vec<u8> {
        [&self.to_bytes()[..], &chain_id.to_be_bytes(), owner].concat()
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "0x{}", hex::encode(self.to_bytes()))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

/// The validators' keys, in order. Each must have come with a proof of possession.
#[derive(Clone, Debug)]
pub struct Keys(pub Vec<PublicKey>);

/// Keys as the ledger stores them. Each is decoded at its first use, so a snapshot of many validators
/// is quick to take.
pub struct StoredKeys(BTreeMap<ValidatorId, ([u8; 48], OnceLock<Option<PublicKey>>)>);

impl FromIterator<(ValidatorId, [u8; 48])> for StoredKeys {
    fn from_iter<I: IntoIterator<Item = (ValidatorId, [u8; 48])>>(keys: I) -> Self {
        StoredKeys(keys.into_iter().map(|(validator, bytes)| (validator, (bytes, OnceLock::new()))).collect())
    }
}

/// Finds a validator's key, which came with a proof of possession.
pub trait KeyList: Send + Sync {
    /// `None` if the validator is not listed, or its key does not decode.
    fn key_of(&self, validator: ValidatorId) -> Option<&PublicKey>;
}

impl KeyList for Keys {
    fn key_of(&self, validator: ValidatorId) -> Option<&PublicKey> {
        self.0.get(validator.0 as usize)
    }
}

impl KeyList for StoredKeys {
    fn key_of(&self, validator: ValidatorId) -> Option<&PublicKey> {
        let (bytes, decoded) = self.0.get(&validator)?;
        decoded.get_or_init(|| PublicKey::from_bytes(bytes).ok()).as_ref()
    }
}

impl<K: KeyList> Verifier for K {
    fn verify(&self, digest: &Hash, signers: &[ValidatorId], signature: &Signature) -> bool {
        let keys: Option<Vec<_>> = signers.iter().map(|&signer| Some(&self.key_of(signer)?.0)).collect();
        keys.and_then(|keys| min_pk::AggregatePublicKey::aggregate(&keys, false).ok())
            .is_some_and(|sum| verify(&sum.to_public_key(), &digest.0, SIGNATURE_DOMAIN, signature))
    }

    /// One pairing check, on sums in which each term has a coefficient that no sender can foresee.
    fn verify_each(&self, digest: &Hash, signed: &[(ValidatorId, Signature)]) -> bool {
        const COEFFICIENT_BITS: usize = 128;
        if let [(signer, signature)] = signed {
            return self.verify(digest, &[*signer], signature);
        }
        let parse = |(signer, signature): &(ValidatorId, Signature)| {
            Some((self.key_of(*signer)?.0, point_of(signature)?))
        };
        let Some((keys, points)) = signed.iter().map(parse).collect::<Option<(Vec<_>, Vec<_>)>>() else {
            return false;
        };
        let mut transcript = blake3::Hasher::new_derive_key("bcube/batch");
        transcript.update(&digest.0);
        for (signer, signature) in signed {
            transcript.update(&signer.0.to_le_bytes()).update(&signature.0);
        }
        let mut coefficients = vec![0; signed.len() * COEFFICIENT_BITS / 8];
        transcript.finalize_xof().fill(&mut coefficients);
        let key = min_pk::AggregatePublicKey::aggregate_with_randomness(
            &keys,
            &coefficients,
            COEFFICIENT_BITS,
            false,
        );
        let sum = min_pk::AggregateSignature::aggregate_with_randomness(
            &points,
            &coefficients,
            COEFFICIENT_BITS,
            false,
        );
        let (Ok(key), Ok(sum)) = (key, sum) else { return signed.is_empty() };
        verify(&key.to_public_key(), &digest.0, SIGNATURE_DOMAIN, &Signature(sum.to_signature().compress()))
    }

    fn public_key(&self, validator: ValidatorId) -> Option<[u8; 48]> {
        self.key_of(validator).map(PublicKey::to_bytes)
    }

    fn sum(&self, signatures: &[Signature]) -> Option<Signature> {
        let encoded: Vec<&[u8]> = signatures.iter().map(|signature| &signature.0[..]).collect();
        let sum = min_pk::AggregateSignature::aggregate_serialized(&encoded, false).ok()?;
        Some(Signature(sum.to_signature().compress()))
    }
}

/// Whether `signature` is a point of the right subgroup. Infinity is one.
pub fn is_well_formed(signature: &Signature) -> bool {
    point_of(signature).is_some()
}

fn point_of(signature: &Signature) -> Option<min_pk::Signature> {
    min_pk::Signature::uncompress(&signature.0).ok().filter(min_pk::Signature::subgroup_check)
}

fn verify(key: &min_pk::PublicKey, message: &[u8], domain: &[u8], signature: &Signature) -> bool {
    point_of(signature).is_some_and(|point| {
        point.verify(false, message, domain, &[], key, false) == BLST_ERROR::BLST_SUCCESS
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secrets() -> [SecretKey; 3] {
        [1, 2, 3].map(|seed| SecretKey::from_seed(&[seed; 32]).unwrap())
    }

    #[test]
    fn an_aggregate_verifies_for_exactly_its_signers() {
        let secrets = secrets();
        let keys = Keys(secrets.iter().map(SecretKey::public_key).collect());
        let digest = Hash([7; 32]);
        let sum = keys.sum(&[0, 2, 2].map(|signer| secrets[signer].sign(&digest))).unwrap();
        let verifies = |digest, signers: &[u32]| {
            keys.verify(digest, &signers.iter().copied().map(ValidatorId).collect::<Vec<_>>(), &sum)
        };
        assert!(verifies(&digest, &[0, 2, 2]));
        for signers in [&[0, 2][..], &[0, 1, 2], &[0, 2, 2, 3], &[]] {
            assert!(!verifies(&digest, signers), "{signers:?}");
        }
        assert!(!verifies(&Hash([8; 32]), &[0, 2, 2]));
    }

    #[test]
    fn a_batch_fails_if_any_signature_is_false_even_where_their_sum_is_right() {
        let secrets = secrets();
        let (keys, digest) = (Keys(secrets.iter().map(SecretKey::public_key).collect()), Hash([7; 32]));
        let batch = |order: [usize; 3]| -> Vec<_> {
            (0..).map(ValidatorId).zip(order.map(|signer| secrets[signer].sign(&digest))).collect()
        };
        assert!(keys.verify_each(&digest, &batch([0, 1, 2])));
        assert!(!keys.verify_each(&digest, &batch([0, 2, 1])));
        assert!(!keys.verify_each(&digest, &batch([1, 1, 2])[..1]));
        assert!(!keys.verify_each(&Hash([8; 32]), &batch([0, 1, 2])));
    }

    #[test]
    fn a_proof_of_possession_binds_key_chain_and_owner() {
        let [secret, other, _] = secrets();
        let proof = secret.prove_possession(1337, &[1; 20]);
        assert!(secret.public_key().verify_possession(1337, &[1; 20], &proof));
        assert!(!secret.public_key().verify_possession(1, &[1; 20], &proof));
        assert!(!secret.public_key().verify_possession(1337, &[2; 20], &proof));
        assert!(!other.public_key().verify_possession(1337, &[1; 20], &proof));
    }

    #[test]
    fn a_secret_key_stays_out_of_debug_output() {
        let [secret, ..] = secrets();
        assert_eq!(format!("{secret:?}"), format!("SecretKey(of {})", secret.public_key()));
    }
}
