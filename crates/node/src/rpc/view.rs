//! What the RPC server may ask of the running node.

use std::ops::Range;

use alloy_primitives::{Address, B256, U256};
use serde::{Deserialize, Serialize};

use super::{Overview, PeerReport};
use crate::NodeError;

/// The node's side of the `bcube_*` methods.
///
/// Calls come from worker threads, so they may read a database, but must not wait for a step.
pub trait NodeView: Send + Sync + 'static {
    /// The node's health now.
    fn status(&self) -> Status;

    fn peers(&self) -> Vec<PeerReport>;

    fn overview(&self) -> Result<Overview, NodeError>;

    /// What became of `slot`, or `None` before it starts.
    fn slot(&self, slot: u64) -> Option<SlotReport>;

    /// The first `most` runs of final results among `slots`, executed or not.
    fn results(&self, slots: Range<u64>, most: usize) -> Result<Vec<ResultRun>, NodeError>;

    /// `None` for an epoch that the executed slots have not settled yet.
    fn epoch(&self, number: u64) -> Result<Option<EpochReport>, NodeError>;
}

/// The result of `bcube_getEpoch`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochReport {
    pub epoch: u64,
    pub first_slot: u64,
    pub slots: u64,
    /// `None` with `fixed` validators.
    pub beacon: Option<B256>,
    /// The epoch before made no beacon, so this one has the old beacon and the old stake.
    pub reused: bool,
    /// The seats on each committee.
    pub committee: u16,
    pub validators: Vec<EpochValidator>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochValidator {
    pub id: u32,
    pub name: String,
    /// The owner.
    pub address: Address,
    /// The owner's balance in the epoch's snapshot, in wei. It has no weight with `fixed` validators.
    pub stake: U256,
    pub bls_key: alloy_primitives::Bytes,
}

/// An item of `bcube_getResults`: one block's slot, or consecutive skipped slots.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ResultRun {
    pub from: u64,
    /// The first slot after the run.
    pub to: u64,
    /// `None` if the slots are skipped.
    pub root: Option<B256>,
}

/// The result of `bcube_status`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub state: NodeState,
    /// Why the node isn't live.
    pub reason: Option<String>,
    /// What needs an operator, whatever the state: a fork, a clock that is off, a key that runs twice.
    pub alarms: Vec<String>,
    /// The node's own name.
    pub name: String,
    /// The attack that this node runs, if it is one of a devnet's malicious nodes.
    pub attack: Option<String>,
    /// The newest slot that has started.
    pub slot: u64,
    /// The last executed block.
    pub block: u64,
    pub epoch: u64,
    /// Neighbours connected now.
    pub peers: usize,
    pub round_ms: u64,
    /// Rounds within which a slot is decided, whatever the faulty nodes do.
    pub worst_case_rounds: u64,
    /// Bytes sent to neighbours since the node started.
    pub bytes_sent: u64,
}

/// Whether a node is confirming blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeState {
    Live,
    /// Behind the chain, and catches up unaided once enough validators answer.
    Syncing,
    /// Stopped at its last good block until an operator acts.
    Frozen,
}

/// The result of `bcube_getSlot`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotReport {
    pub slot: u64,
    pub outcome: SlotOutcome,
    /// How it was confirmed; `None` while it is pending.
    pub path: Option<SlotPath>,
    /// Rounds from its start until it was confirmed; `None` while it is pending, or if it was synced.
    pub rounds: Option<u64>,
    pub proposer: Address,
    pub proposer_name: String,
    /// The block that it made.
    pub block: Option<u64>,
    /// Why it was skipped, or is stuck.
    pub reason: Option<String>,
}

/// What a slot adds to the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SlotOutcome {
    Pending,
    Block,
    Skipped,
}

/// How a node came to know a slot's outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SlotPath {
    /// By a certificate of votes.
    Early,
    /// By running the broadcast to its end.
    Full,
    /// From its neighbours, afterwards.
    Synced,
}
