//! What operators watch: the results of `bcube_getPeers` and `bcube_getOverview`. `docs/rpc.md` explains each field.

use alloy_primitives::B256;
use prometheus_client::metrics::histogram::Histogram;
use serde::{Deserialize, Serialize};

use bcube_replica::{FinalityReport, Pace, Remedy, SlotView, Status, Totals};

/// An item of `bcube_getPeers`: a listed peer, or a neighbour.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerReport {
    /// A validator's name in the registry, or else what the logs call the peer.
    pub name: String,
    /// Its libp2p identity, in base58.
    pub peer_id: String,
    /// Where it is dialled, as `host:port`. `None` unless it is a fixed member or a pinned peer.
    pub address: Option<String>,
    /// Its id in the registry. `None` if it is not known to be a validator.
    pub validator: Option<u32>,
    /// Whether it is a neighbour now.
    pub connected: bool,
    /// How long ago.
    pub last_heard_ms: Option<u64>,
    /// How far its clock is ahead of this node's.
    pub clock_offset_ms: Option<i64>,
    /// The quickest of the last pings. `None` until one is answered.
    pub round_trip_ms: Option<u64>,
    /// Slots in which this node voted and got no vote from it, since this node started.
    pub missed_votes: u64,
    /// Slots in which it proposed two blocks, since this node started.
    pub equivocations: u64,
    /// Of its software, as it claims. `None` until it has said hello.
    pub version: Option<String>,
    /// It has signed this node's chain up to this slot. `None` if no such signature has come.
    pub agrees_before_slot: Option<u64>,
    /// Why it is not connected.
    pub problem: Option<String>,
}

/// The node's part of the overview.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Overview {
    /// Identifies the chain: peers with another one are refused.
    pub genesis_hash: B256,
    /// `fixed` or `open`.
    pub membership: String,
    /// How many the latest known epoch has.
    pub validators: usize,
    /// `None` with `open` validators.
    pub faulty: Option<u64>,
    /// Whether an epoch in use lists one of this node's keys. If not, it only follows.
    pub is_validator: bool,
    /// This node's clock, since the Unix epoch.
    pub time_ms: u64,
    /// When slot 0 starts, since the Unix epoch.
    pub genesis_ms: u64,
    /// From the start of one slot to that of the next.
    pub slot_ms: u64,
    /// Since this node last started.
    pub uptime_ms: u64,
    /// The pace of the whole upload: 90% of the bandwidth.
    pub upload_budget_bytes_per_s: u64,
    /// More validators than may fail have signed this node's chain before this slot. `None` until they have.
    pub checkpoint_slot: Option<u64>,
    /// Since `checkpoint_slot` started. `None` while there is no checkpoint.
    pub checkpoint_age_ms: Option<u64>,
    /// Counted since this node last started.
    pub totals: Totals,
    /// Oldest first.
    pub slots: Vec<SlotView>,
    /// False under `classic`.
    pub can_confirm_early: bool,
    /// How late each step was taken, in seconds. Only the metrics show it.
    #[serde(skip)]
    pub step_lateness: Option<Histogram>,
}

#[derive(Serialize)]
pub(super) struct Report {
    pub status: Status,
    pub peers: Vec<PeerReport>,
    pub version: &'static str,
    pub chain_id: u64,
    pub pool: PoolReport,
    /// The slot of `status.block`. `None` for block 0.
    pub block_slot: Option<u64>,
    /// This node's id in the registry.
    pub validator: Option<u32>,
    pub remedies: Vec<Remedy>,
    #[serde(flatten)]
    pub pace: Pace,
    #[serde(flatten)]
    pub finality: FinalityReport,
    #[serde(flatten)]
    pub overview: Overview,
}

#[derive(Serialize)]
pub(super) struct PoolReport {
    pub pending: usize,
    pub queued: usize,
    pub bytes: usize,
}
