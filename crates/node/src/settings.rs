//! What a node is started with. The caller has read and validated all of it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use alloy_primitives::Address;
use bcube_attacks::AttackKind;
use bcube_consensus::chain::{Network, Trust};
use bcube_consensus::crypto::bls;
use bcube_consensus::{Identity, ValidatorId};
use bcube_ledger::ChainConfig;

use crate::{NetworkSecret, PeerId};

/// All that one node needs to run.
pub struct Settings {
    /// The consensus parameters and keys from the genesis file.
    pub network: Network,
    /// The validators, in the order of `network.keys`.
    pub validators: Vec<Validator>,
    /// This node's consensus key. Its public key must be one of `network.keys`.
    pub secret_key: bls::SecretKey,
    /// This node's transport key. Its peer id must be that of the same validator.
    pub network_secret: NetworkSecret,
    /// Where this node accepts other validators.
    pub listen_address: SocketAddr,
    /// Where this node serves JSON-RPC.
    pub rpc_address: SocketAddr,
    /// The bandwidth that this node may upload at. It uses 90% of it.
    pub upload_bits_per_second: u64,
    /// The ledger's part of the genesis file.
    pub chain: ChainConfig,
    /// Holds all that the node stores. It is created if it is missing.
    pub data_directory: PathBuf,
    /// What the commands that the node suggests give as `--home`.
    pub home_directory: PathBuf,
    /// Reads what the operator vouches for: at the start, and each round while the node is not live. An error
    /// becomes an alarm.
    pub trust: Arc<dyn Fn() -> Result<Trust, String> + Send + Sync>,
    /// Added to the system's clock, to try out a clock that is wrong.
    pub clock_offset_ms: i64,
    /// Makes this node malicious, for a devnet.
    pub attack: Option<Attack>,
}

/// A member of the network.
#[derive(Clone, Debug)]
pub struct Validator {
    /// What logs and RPC replies call it.
    pub name: String,
    /// The account that gets the tips of its blocks.
    pub owner: Address,
    /// Its transport identity.
    pub peer_id: PeerId,
    /// Where it is dialled.
    pub address: SocketAddr,
}

/// How a malicious node misbehaves.
pub struct Attack {
    /// The way to misbehave.
    pub kind: AttackKind,
    /// The same for the whole coalition, so that its members make the same choices.
    pub seed: u64,
    /// The consensus keys of all malicious nodes, this one's included.
    pub coalition: Vec<bls::SecretKey>,
}

impl Settings {
    pub(crate) fn identity(&self, validator: ValidatorId) -> Identity {
        Identity { validator, signer: Arc::new(self.secret_key.clone()) }
    }
}

impl Validator {
    /// Its name was chosen by someone else, so control characters are escaped.
    pub(crate) fn printable_name(&self) -> String {
        let escape = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
        self.name.chars().map(escape).collect()
    }
}
