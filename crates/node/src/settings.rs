//! What a node is started with. The caller has read and validated all of it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::ConsensusGenesis;
use bcube_consensus::chain::epochs::OpenRules;
use bcube_consensus::crypto::bls;
use bcube_ledger::{ChainConfig, HostPort, U256};

use bcube_net::NetworkSecret;
use bcube_replica::{Config, NameSource, TrustSource};
use bcube_rpc::{Access, Guard};
use bcube_spec::{ChainSpec, Genesis, OpenSpec, PeerId};

/// Reads all the node's consensus keys, old and new. It signs with the one that an epoch lists, if any.
pub type KeySource = Arc<dyn Fn() -> Vec<bls::SecretKey> + Send + Sync>;

/// What [`crate::run_with`] takes beside the [`Settings`]. Start from the default.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// They join the trusted peers once the node has executed their admission. A name that stands for no
    /// validator yet, or for several, raises an alarm.
    pub trusted_names: Option<NameSource>,
    /// The tag `finalized` means the last block with a proof, and not the last executed one.
    pub finalizes_by_proof: bool,
    /// JSON-RPC refuses a transaction that offers more wei than this for its gas.
    pub rpc_fee_cap: Option<U256>,
    /// How far back blocks and states are kept. By default that is for ever.
    pub history: Option<std::time::Duration>,
    /// With `open` validators: the most threads that search for a beacon. By default one does.
    pub beacon_cores: Option<std::num::NonZeroUsize>,
    /// With `open` validators: room for more neighbours than the chain's degree. The upload grows in proportion.
    pub neighbours: Option<u16>,
    /// TLS and tokens for JSON-RPC. Keep a clone to replace them while the node runs.
    pub rpc_guard: Guard,
    /// A port that serves only `/health` and `/metrics`, with neither.
    pub monitoring_address: Option<SocketAddr>,
}

/// All that one node needs to run.
pub struct Settings {
    /// The consensus parameters and the first validators' keys, from the genesis file.
    pub network: ConsensusGenesis,
    /// The length of an epoch. Validators change only between epochs.
    pub epoch_slots: u64,
    /// `None` with `fixed` validators.
    pub open: Option<Open>,
    /// A node that has none of the listed keys follows the chain, and signs nothing.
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
    /// Who may call the JSON-RPC server, and which methods.
    pub rpc_access: Access,
    /// The bandwidth that this node may upload at. It uses 90% of it. An upgrade's `bandwidth` replaces it.
    pub upload_bits_per_second: u64,
    /// The ledger's part of the genesis file.
    pub chain: ChainConfig,
    /// Holds all that the node stores. It is created if it is missing.
    pub data_directory: PathBuf,
    /// What the commands that the node suggests give as `--home`.
    pub home_directory: PathBuf,
    /// Read again each round while the node is not live, so an operator needs no restart.
    pub trust: TrustSource,
    /// Added to the system's clock, to try out a clock that is wrong.
    pub clock_offset_ms: i64,
    /// Makes this node malicious, for a devnet.
    pub attack: Option<Attack>,
}

/// What a network with `open` validators adds.
#[derive(Clone, Debug)]
pub struct Open {
    /// The genesis file's numbers for the beacon and for drawn votes.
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
    /// An honest node that trusts nobody, keeps its data in `home/data`, and listens on loopback, on ports that the
    /// system chooses. Set the other fields as needed.
    pub fn new(genesis: Genesis, keys: KeySource, network_secret: NetworkSecret, home: &Path) -> Self {
        let (epoch_slots, upload_bits_per_second) = (genesis.epoch_slots, genesis.bandwidth.0);
        let open = genesis.open.map(|open| Open {
            rules: open.rules,
            faulty_millionths: open.faulty.millionths,
            trust_period_ms: open.trust_period.0,
            degree: open.degree,
            bootstrap: Vec::new(),
            dials_by_dht: true,
            public_address: None,
        });
        let ((network, chain), any_port) = (genesis.into_parts(), SocketAddr::from(([127, 0, 0, 1], 0)));
        Self {
            network,
            epoch_slots,
            open,
            keys,
            network_secret,
            address_overrides: BTreeMap::new(),
            pinned: Vec::new(),
            listen_address: any_port,
            rpc_address: any_port,
            rpc_access: Access::default(),
            upload_bits_per_second,
            chain,
            data_directory: home.join("data"),
            home_directory: home.into(),
            trust: Arc::new(|| Ok(Default::default())),
            clock_offset_ms: 0,
            attack: None,
        }
    }

    /// What they say of the chain's timing and membership.
    pub fn spec(&self) -> ChainSpec {
        let open =
            self.open.as_ref().map(|it| OpenSpec::new(it.rules, it.faulty_millionths, it.trust_period_ms));
        ChainSpec::new(&self.network, self.epoch_slots, open)
    }

    /// The part of them that the replica needs.
    pub fn replica_config(&self) -> Config {
        let keys = self.keys.clone();
        let mut config = Config::new(Arc::new(self.spec()), Arc::new(move || keys()));
        config.trust = self.trust.clone();
        config.peer_id = self.network_secret.peer_id().to_string();
        config.home_directory = self.home_directory.clone();
        config
    }
}
