//! Each node's keys. The chain lists real BLS public keys, and signatures are modelled.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use alloy_consensus::crypto::secp256k1::{recover_signer, sign_message};
use alloy_primitives::{Address, B256};
use bcube_consensus::crypto::{Signature, Signer, Verifier, bls};
use bcube_consensus::{Hash, Identity, ValidatorId};
use bcube_proof::{Key, Scheme};
use bcube_replica::KeyStore;
use bcube_spec::PeerId;

use crate::signatures::{Keyring, Signatures};

/// Node `i` holds keys `2i` and `2i + 1`. It changes to the second if it rotates.
const KEYS_PER_NODE: u32 = 2;
/// Deriving public keys would take longer than the rest of a short run, so those of this many nodes are kept.
const KEPT: usize = 128;

/// The public side of a node, which is the same for every seed. The clients' accounts are those of further ones.
#[derive(Clone)]
pub(super) struct PublicKeys {
    pub bls: [bls::PublicKey; KEYS_PER_NODE as usize],
    pub peer_id: PeerId,
    pub account: Address,
    pub account_secret: B256,
}

pub(super) fn public_keys(node: u16) -> PublicKeys {
    static KEYS: [OnceLock<PublicKeys>; KEPT] = [const { OnceLock::new() }; KEPT];
    KEYS.get(usize::from(node)).map_or_else(|| derive(node), |kept| kept.get_or_init(|| derive(node)).clone())
}

#[expect(clippy::expect_used, reason = "a hash is a valid secret but for a chance of 2^-127")]
fn derive(node: u16) -> PublicKeys {
    let secret = |purpose: u8| Hash::of(&[b"bcube/sim/node", &node.to_le_bytes(), &[purpose]]).0;
    let bls = [0, 1].map(|index| bls::SecretKey::from_seed(&secret(index)).expect("a secret").public_key());
    let account_secret = B256::from(secret(2));
    let signature = sign_message(account_secret, B256::ZERO).expect("a secret");
    let account = recover_signer(&signature, B256::ZERO).expect("its own signature");
    PublicKeys { bls, peer_id: PeerId::from_secret_key(secret(3)), account, account_secret }
}

/// Stands for a proof of possession.
pub(super) fn modelled_proof(key: &[u8; 48], owner: Address) -> [u8; 96] {
    let mut proof = [0; 96];
    proof[..32].copy_from_slice(&Hash::of(&[key, owner.as_slice()]).0);
    proof
}

/// The secrets behind all nodes' consensus keys.
pub(super) struct Secrets {
    keyring: Keyring,
    /// Each public key's place in the keyring.
    places: BTreeMap<[u8; 48], ValidatorId>,
}

/// What one node holds of them.
pub(super) struct NodeKeys {
    pub secrets: Arc<Secrets>,
    pub node: u16,
}

impl Secrets {
    pub(super) fn new(nodes: u16, seed: u64) -> Self {
        let keys = (0..nodes).flat_map(|node| public_keys(node).bls).map(|key| key.to_bytes());
        let places = keys.zip((0..).map(ValidatorId)).collect();
        Self { keyring: Keyring::new(Signatures::Modelled, u32::from(nodes) * KEYS_PER_NODE, seed), places }
    }

    pub(super) fn identity(&self, node: u16, is_rotated: bool) -> Option<Identity> {
        let place = ValidatorId(u32::from(node) * KEYS_PER_NODE + u32::from(is_rotated));
        Some(Identity { validator: ValidatorId(node.into()), ..self.keyring.identity(place)? })
    }
}

impl KeyStore for NodeKeys {
    fn signers(&self) -> Vec<([u8; 48], Arc<dyn Signer>)> {
        let signer = |(key, is_rotated): (bls::PublicKey, _)| {
            Some((key.to_bytes(), self.secrets.identity(self.node, is_rotated)?.signer))
        };
        public_keys(self.node).bls.into_iter().zip([false, true]).filter_map(signer).collect()
    }

    fn verifier(&self, keys: Vec<(ValidatorId, [u8; 48])>) -> Arc<dyn Verifier> {
        let places =
            keys.iter().filter_map(|(id, key)| Some((*id, *self.secrets.places.get(key)?))).collect();
        Arc::new(ListedKeys {
            all: self.secrets.keyring.verifier(),
            places,
            keys: keys.into_iter().collect(),
        })
    }
}

impl Scheme for Secrets {
    fn verify(&self, digest: &Hash, keys: &[Key], signature: &Signature) -> bool {
        let places: Option<Vec<_>> = keys.iter().map(|key| self.places.get(&key.0).copied()).collect();
        places.is_some_and(|places| self.keyring.verifier().verify(digest, &places, signature))
    }
}

/// The keys that one epoch lists, out of a keyring that has them all.
pub(crate) struct ListedKeys {
    pub all: Arc<dyn Verifier>,
    pub places: BTreeMap<ValidatorId, ValidatorId>,
    pub keys: BTreeMap<ValidatorId, [u8; 48]>,
}

impl Verifier for ListedKeys {
    fn verify(&self, digest: &Hash, signers: &[ValidatorId], signature: &Signature) -> bool {
        let places: Option<Vec<_>> = signers.iter().map(|id| self.places.get(id).copied()).collect();
        places.is_some_and(|places| self.all.verify(digest, &places, signature))
    }

    fn public_key(&self, validator: ValidatorId) -> Option<[u8; 48]> {
        self.keys.get(&validator).copied()
    }

    fn sum(&self, signatures: &[Signature]) -> Option<Signature> {
        self.all.sum(signatures)
    }
}
