//! What operators watch: the results of `bcube_getPeers` and `bcube_getOverview`. `docs/rpc.md` explains each field.

use alloy_primitives::B256;
use prometheus_client::metrics::histogram::Histogram;
use serde::{Deserialize, Serialize};

use super::{SlotReport, Status};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerReport {
    pub name: String,
    pub peer_id: String,
    pub address: Option<String>,
    pub validator: Option<u32>,
    pub connected: bool,
    /// How long ago.
    pub last_heard_ms: Option<u64>,
    /// How far its clock is ahead of this node's.
    pub clock_offset_ms: Option<i64>,
    pub round_trip_ms: Option<u64>,
    pub missed_votes: u64,
    pub equivocations: u64,
    pub version: Option<String>,
    pub agrees_before_slot: Option<u64>,
    /// Why it is not connected.
    pub problem: Option<String>,
}

/// The driver's part of the overview.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Overview {
    pub genesis_hash: B256,
    pub membership: String,
    pub validators: usize,
    /// `None` with `open` validators.
    pub faulty: Option<u64>,
    pub is_validator: bool,
    pub time_ms: u64,
    pub genesis_ms: u64,
    pub slot_ms: u64,
    pub uptime_ms: u64,
    pub upload_budget_bytes_per_s: u64,
    pub checkpoint_slot: Option<u64>,
    pub checkpoint_age_ms: Option<u64>,
    pub totals: Totals,
    /// Oldest first.
    pub slots: Vec<SlotView>,
    /// False under `classic`.
    #[serde(skip)]
    pub can_confirm_early: bool,
    #[serde(skip)]
    pub step_lateness: Option<Histogram>,
}

/// Since the node started.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Totals {
    pub early: u64,
    pub full: u64,
    pub synced: u64,
    pub skipped: u64,
    pub transactions: u64,
    pub late_steps: u64,
}

#[derive(Clone, Debug, Serialize)]
pub struct SlotView {
    /// Unlike in `bcube_getSlot`, it has an outcome as soon as it is confirmed.
    #[serde(flatten)]
    pub report: SlotReport,
    pub executed: bool,
    pub transactions: Option<u64>,
    pub missing_votes: Vec<String>,
}

#[derive(Serialize)]
pub(super) struct Report {
    pub status: Status,
    pub peers: Vec<PeerReport>,
    pub version: &'static str,
    pub chain_id: u64,
    pub pool: PoolReport,
    #[serde(flatten)]
    pub overview: Overview,
}

#[derive(Serialize)]
pub(super) struct PoolReport {
    pub pending: usize,
    pub queued: usize,
    pub bytes: usize,
}
