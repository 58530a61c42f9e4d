//! What a replica is started with.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::Trust;
use bcube_consensus::crypto::{Signer, Verifier, bls};
use bcube_consensus::{Slot, ValidatorId};
use bcube_spec::ChainSpec;

/// Reads what the operator vouches for: at the start, and each round while the node is not live. An error
/// becomes an alarm.
pub type TrustSource = Arc<dyn Fn() -> Result<Trust, String> + Send + Sync>;

/// Reads the names of the validators that the operator trusts, each with the slot before which its results count.
/// It is called in every round. See [`crate::NameHolders`] for what a name may be.
pub type NameSource = Arc<dyn Fn() -> BTreeMap<String, Slot> + Send + Sync>;

/// A node's consensus keys, and the scheme that checks those of others.
pub trait KeyStore: Send + Sync {
    /// All its keys, old and new, each with its public key. It signs with the one that an epoch lists, if any.
    fn signers(&self) -> Vec<([u8; 48], Arc<dyn Signer>)>;

    /// Why it can't sign now, and what to do about that. Only keys on another host have such trouble.
    fn trouble(&self) -> Option<String> {
        None
    }

    /// Where several machines share the keys: the runs of slots for which another may have a result, in order.
    fn foreign_slots(&self) -> Vec<Range<Slot>> {
        Vec::new()
    }

    /// Checks signatures against one epoch's public keys.
    fn verifier(&self, keys: Vec<(ValidatorId, [u8; 48])>) -> Arc<dyn Verifier> {
        Arc::new(bls::StoredKeys::from_iter(keys))
    }
}

/// A function that reads BLS keys.
impl<F: Fn() -> Vec<bls::SecretKey> + Send + Sync> KeyStore for F {
    fn signers(&self) -> Vec<([u8; 48], Arc<dyn Signer>)> {
        self().into_iter().map(|key| (key.public_key().to_bytes(), Arc::new(key) as _)).collect()
    }
}

/// The chain's settings, and this node's own.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// What all nodes of the chain agree on.
    pub spec: Arc<ChainSpec>,
    /// Read again for each epoch, so a new key needs no restart.
    pub keys: Arc<dyn KeyStore>,
    /// By default the operator vouches for nothing.
    pub trust: TrustSource,
    /// They join [`Trust::peers`] once the node has executed their admission.
    pub trusted_names: Option<NameSource>,
    /// The transport's name for this node, by which it notices that it is a member without its key.
    pub peer_id: String,
    /// What the commands that the node suggests give as `--home`. It is never opened.
    pub home_directory: PathBuf,
    /// How far back blocks and states are kept. By default that is for ever.
    pub history: Option<Duration>,
}

impl Config {
    /// A node that trusts nobody.
    pub fn new(spec: Arc<ChainSpec>, keys: Arc<dyn KeyStore>) -> Self {
        let trust = Arc::new(|| Ok(Trust::default()));
        Self {
            spec,
            keys,
            trust,
            trusted_names: None,
            peer_id: String::new(),
            home_directory: "DIR".into(),
            history: None,
        }
    }
}
