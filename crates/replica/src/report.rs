//! What a replica reports. Those that serialize are results of the `bcube_*` methods.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, U256};
use bcube_consensus::chain::{AdoptionReason, SyncStatus};
use bcube_consensus::{Slot, ValidatorId};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The result of `bcube_getEpoch`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochReport {
    /// Its number, from 0.
    pub epoch: u64,
    /// It has the slots from this one up to `first_slot + slots`, exclusive.
    pub first_slot: u64,
    /// How many it has. An upgrade can change that.
    pub slots: u64,
    /// `None` with `fixed` validators.
    pub beacon: Option<B256>,
    /// The epoch before made no beacon, so this one has the old beacon and the old stake.
    pub reused: bool,
    /// The seats on each committee.
    pub committee: u16,
    /// Those that count in this epoch. The registry may already hold later changes.
    pub validators: Vec<EpochValidator>,
}

/// A validator as one epoch knows it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochValidator {
    /// Its id in the registry, which stays the same across epochs.
    pub id: u32,
    /// Safe to print.
    pub name: String,
    /// The owner.
    pub address: Address,
    /// The owner's balance in the epoch's snapshot, in wei. It has no weight with `fixed` validators.
    pub stake: U256,
    /// Its public consensus key in this epoch, 48 bytes.
    pub bls_key: alloy_primitives::Bytes,
}

/// An item of `bcube_getUpgrades`: settings that the validators have approved.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UpgradeReport {
    /// The first in which they count.
    pub epoch: u64,
    /// The first of that epoch.
    pub first_slot: u64,
    /// When that slot starts, to within a round, in ms since 1970. An earlier change can still move it.
    pub start_ms: u64,
    /// The same as a time of day, in RFC 3339.
    pub start_time: String,
    /// Whether that time has come.
    pub in_force: bool,
    /// The chain's, from then on.
    pub revision: u64,
    /// The settings that differ from those before, named and spelt as in a genesis file.
    pub changes: Map<String, Value>,
    /// All of them.
    pub settings: Map<String, Value>,
    /// If it is yet to raise the revision: the peers that have not shown a release that knows it.
    pub unready_peers: Vec<String>,
}

/// An item of `bcube_getResults`: one block's slot, or consecutive skipped slots.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ResultRun {
    /// The first slot of the run.
    pub from: u64,
    /// The first slot after the run.
    pub to: u64,
    /// `None` if the slots are skipped.
    pub root: Option<B256>,
}

/// The result of `bcube_status`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// Unless it is `Live`, `reason` says why.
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
    /// The epoch of `slot`, which may be ahead of the last executed block's.
    pub epoch: u64,
    /// Neighbours connected now.
    pub peers: usize,
    /// The length of a round at `slot`.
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
    /// In step with the chain, and confirms slots as they come.
    Live,
    /// Behind the chain, and catches up unaided once enough validators answer.
    Syncing,
    /// Stopped at its last good block until an operator acts.
    Frozen,
}

/// The result of `bcube_getSlot`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotReport {
    /// Its number, from 0. Skipped slots count, so it is not a block number.
    pub slot: u64,
    /// In `bcube_getSlot`, `Pending` until the slot has been executed.
    pub outcome: SlotOutcome,
    /// How it was confirmed; `None` while it is pending.
    pub path: Option<SlotPath>,
    /// Rounds from its start until it was confirmed; `None` while it is pending, or if it was synced or idle.
    pub rounds: Option<u64>,
    /// The proposer's owner. Zero while this node does not know the slot's validators.
    pub proposer: Address,
    /// Safe to print. Empty while this node does not know the slot's validators.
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
    /// Not known yet.
    Pending,
    /// The proposer's block, which may be empty.
    Block,
    /// Nothing: the slot makes no block.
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

/// Since the node started.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Totals {
    /// Slots confirmed by a certificate of votes.
    pub early: u64,
    /// Slots confirmed by running the broadcast to its end.
    pub full: u64,
    /// Slots whose results came from neighbours afterwards.
    pub synced: u64,
    /// Slots without a block, but for those whose proposer asked for none. Each also counts in one of the three above.
    pub skipped: u64,
    /// Those in the blocks that this node has executed.
    pub transactions: u64,
    /// Steps that came over half a round late, and so put the node out of touch.
    pub late_steps: u64,
}

/// A recent slot, as the status page shows it.
#[derive(Clone, Debug, Serialize)]
pub struct SlotView {
    /// Unlike in `bcube_getSlot`, it has an outcome as soon as it is confirmed.
    #[serde(flatten)]
    pub report: SlotReport,
    /// Whether the ledger has it. Until then `report.block` is `None`.
    pub executed: bool,
    /// How many its block holds. `None` until it is executed, and if it is skipped or pruned.
    pub transactions: Option<u64>,
    /// The names of the validators among this node's peers whose votes are overdue. Empty if it was confirmed early.
    pub missing_votes: Vec<String>,
}

/// What a replica's syncer last found.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SyncReport {
    /// `None` while the node starts.
    pub status: Option<SyncStatus>,
    /// The validators that have signed another chain than this node's.
    pub rivals: Vec<ValidatorId>,
    /// The end of the slots that enough validators have signed for to outweigh any dissent.
    pub checkpoint: Option<Slot>,
    /// How often it has taken results from others for each reason, since it started.
    pub adoptions: BTreeMap<AdoptionReason, u64>,
}

/// What a node has seen of one validator since it started.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ValidatorReport {
    /// Safe to log.
    pub name: String,
    /// Slots in which this node voted, and got no vote from it.
    pub missed_votes: u64,
    /// Slots in which it proposed two blocks.
    pub equivocations: u64,
    /// It has signed this node's chain up to here.
    pub agrees_before: Option<Slot>,
}
