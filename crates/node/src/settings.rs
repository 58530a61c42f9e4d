//! What a node is started with. The caller has read and validated all of it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use bcube_attacks::AttackKind;
use bcube_consensus::Slot;
use bcube_consensus::chain::epochs::{EpochConfig, Membership, OpenRules};
use bcube_consensus::chain::{ConsensusGenesis, Trust};
use bcube_consensus::crypto::bls;
use bcube_ledger::{ChainConfig, HostPort};

use crate::rpc::Access;
use crate::{NetworkSecret, PeerId};

/// Reads all the node's consensus keys, old and new. It signs with the one that an epoch lists, if any.
pub type KeySource = Arc<dyn Fn() -> Vec<bls::SecretKey> + Send + Sync>;

/// Reads what the operator vouches for: at the start, and each round while the node is not live. An error
/// becomes an alarm.
pub type TrustSource = Arc<dyn Fn() -> Result<Trust, String> + Send + Sync>;

/// Reads the names of the validators that the operator trusts, each with the slot before which its results count.
/// It is called in every round. See [`crate::NameHolders`] for what a name may be.
pub type NameSource = Arc<dyn Fn() -> BTreeMap<String, Slot> + Send + Sync>;

/// What [`crate::run_with`] takes beside the [`Settings`]. Start from the default.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// They join [`Trust::peers`] once the node has executed their admission. A name that stands for no
    /// validator yet, or for several, raises an alarm.
    pub trusted_names: Option<NameSource>,
}

/// All that one node needs to run.
pub struct Settings {
    /// The consensus parameters and the first validators' keys, from the genesis file.
    pub network: ConsensusGenesis,
    pub epoch_slots: u64,
    /// `None` with `fixed` validators.
    pub open: Option<Open>,
    pub keys: KeySource,
    /// This node's transport key.
    pub network_secret: NetworkSecret,
    /// By a `fixed` validator's name: where to dial it, whatever the chain says.
    pub address_overrides: BTreeMap<String, HostPort>,
    /// Always dialled and admitted.
    pub pinned: Vec<(PeerId, HostPort)>,
    /// Where this node accepts other validators.
    pub listen_address: SocketAddr,
    /// Where this node serves JSON-RPC.
    pub rpc_address: SocketAddr,
    pub rpc_access: Access,
    /// The bandwidth that this node may upload at. It uses 90% of it.
    pub upload_bits_per_second: u64,
    /// The ledger's part of the genesis file.
    pub chain: ChainConfig,
    /// Holds all that the node stores. It is created if it is missing.
    pub data_directory: PathBuf,
    /// What the commands that the node suggests give as `--home`.
    pub home_directory: PathBuf,
    pub trust: TrustSource,
    /// Added to the system's clock, to try out a clock that is wrong.
    pub clock_offset_ms: i64,
    /// Makes this node malicious, for a devnet.
    pub attack: Option<Attack>,
}

/// What a network with `open` validators adds.
#[derive(Clone, Debug)]
pub struct Open {
    pub rules: OpenRules,
    /// The share of the stake that may fail.
    pub faulty_millionths: u32,
    /// Checkpoints on older slots count for nothing.
    pub trust_period_ms: u64,
    /// The most neighbours, pinned ones included.
    pub degree: u16,
    /// Where a node that knows nobody asks first.
    pub bootstrap: Vec<HostPort>,
    /// If not, only pinned peers are dialled as neighbours.
    pub dials_by_dht: bool,
    /// What a validator publishes, where that is not the address that it listens on.
    pub public_address: Option<SocketAddr>,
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
    pub(crate) fn charter(&self) -> EpochConfig {
        let ConsensusGenesis { genesis_hash, params, schedule, .. } = self.network;
        let membership = self.open.as_ref().map_or(Membership::Fixed, |open| Membership::Open(open.rules));
        EpochConfig { genesis_hash, params, schedule, epoch_slots: self.epoch_slots, membership }
    }
}
