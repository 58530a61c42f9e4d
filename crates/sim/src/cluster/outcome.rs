//! What came of a case.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use bcube_consensus::chain::{AdoptionReason, SyncStatus};
use bcube_consensus::{Choice, Slot, ValidatorId};
use bcube_ledger::B256;

use super::stake_checks::StakeAudit;

/// What came of a case.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The first check that failed.
    pub breach: Option<Breach>,
    /// What the proofs and the evidence showed. It is checked even after a fork.
    pub proofs: ProofAudit,
    /// Empty unless the case has bonds.
    pub stake: StakeAudit,
    /// How often a node took results from others for each reason.
    pub adoptions: BTreeMap<AdoptionReason, u64>,
    /// The honest nodes that healing left without a result, until the operator stepped in.
    pub stuck: BTreeMap<u16, SyncStatus>,
    /// Each honest node at the end.
    pub nodes: BTreeMap<u16, Ending>,
    /// What the run got as far as.
    pub milestones: BTreeSet<Milestone>,
    /// The length of the longest chain.
    pub blocks: u64,
    /// Its length when the faults ended.
    pub blocks_before_healing: u64,
    /// How many the clients sent.
    pub transactions: u64,
    /// For each transaction that got a receipt, the time from when it was first sent until a node had one.
    pub latencies_ms: Vec<u64>,
    /// Depends on the time, route and size of every packet, and on every block's hash.
    pub trace_hash: u64,
}

/// What the honest nodes' proofs and evidence showed at the end of a run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProofAudit {
    /// The validators that two conflicting proofs name. It is empty if no two conflict.
    pub exposed: BTreeSet<u16>,
    /// Those against whom some node holds evidence.
    pub accused: BTreeSet<u16>,
    /// The first check of these that failed.
    pub fault: Option<String>,
}

/// One honest node at the end of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ending {
    /// Whether it has every result.
    pub status: SyncStatus,
    /// Those for whom it has raised the fork alarm.
    pub rivals: Vec<ValidatorId>,
    /// The blocks that it has executed.
    pub blocks: BTreeMap<Slot, Choice>,
}

/// Something that a run has exercised. A check that no seed reaches proves nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Milestone {
    /// A payment got its receipt.
    Payment,
    /// A call of a contract left a log.
    ContractCall,
    /// A validator signed with its second key.
    KeyRotated,
    /// An epoch had a validator that the one before it lacked.
    MemberJoined,
    /// An epoch lacked a validator of the one before it.
    MemberLeft,
    /// An epoch of `open` validators had a beacon of its own.
    FreshBeacon,
    /// A node that is no validator executed a block.
    Follower,
    /// A node started from files that a loss of power had left with a part of a write.
    TornWrite,
    /// A node executed a block under the timing of an upgrade.
    Upgraded,
    /// The first slots of that timing were skipped, as no node was there to run them.
    OutageAtUpgrade,
    /// A proposer asked for no block.
    VoidBlock,
    /// A proof held from the genesis file on.
    Proof,
    /// One did so across a change of the validators.
    Handover,
    /// A node held true evidence.
    Evidence,
    /// Two proofs conflicted, and named the guilty.
    Exposure,
    /// A validator was slashed.
    Slashed,
    /// One ended the run set aside.
    SetAside,
}

/// A check that failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant says what its fields are")]
pub enum Breach {
    /// Two honest nodes have different final results on disk, which each will execute.
    Fork { slot: Slot, nodes: [u16; 2], excuse: Option<Excuse> },
    /// Two honest nodes executed the same results into different blocks.
    BlocksDiffer { number: u64, nodes: [u16; 2] },
    /// The node derived other validators, stakes or seats for an epoch than another had.
    EpochsDiffer { node: u16, epoch: u64 },
    /// A final result or its data was overwritten, or is missing.
    Spoiled { node: u16, slot: Slot },
    /// The node came back from a crash without a block that it had reported.
    ForgottenBlock { node: u16, number: u64 },
    /// A receipt that some node has reported is missing or different at this one, which has executed its block.
    LostReceipt { node: u16, transaction: B256 },
    /// The node proposed or voted twice in a slot.
    SignedTwice { node: u16, slot: Slot },
    /// The node banned an honest one.
    HonestBan { node: u16, banned: u16 },
    /// What the node's syncer stores has grown past its bound.
    SyncStateTooLarge { node: u16, bytes: usize },
    /// The node stopped with an error, or could not start from what it had written.
    Stopped { node: u16, error: String },
    /// It raised the fork alarm against an honest node, or halted, with no fork.
    FalseAlarm { node: u16 },
    /// It executes no new block after the healing, and not for a documented reason.
    Halt { node: u16, status: SyncStatus },
    /// The chain moves after the healing, but a payment that is sent then gets no receipt.
    Starved { transaction: B256 },
    /// A steady validator's slot has no block at this steady one.
    LostBlock { node: u16, slot: Slot },
    /// See [`ProofAudit::fault`].
    Proofs { fault: String },
    /// An honest validator was punished, weight was had without a bond, or coins are not conserved.
    Stake { fault: String },
}

/// The condition that the faults broke, which no plan can keep to in advance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Excuse {
    /// The result was once on no validator's disk.
    WitnessesWiped,
    /// A node that was lied to could reach no honest validator that had the result.
    DissenterOutOfReach,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Breach::Fork { slot, nodes: [one, other], excuse } => {
                match one == other {
                    true => write!(f, "node {one} has had two different results for slot {slot}")?,
                    false => write!(f, "nodes {one} and {other} have different results for slot {slot}")?,
                }
                f.write_str(match excuse {
                    None => "",
                    Some(Excuse::WitnessesWiped) => ", after every disk with the result was wiped",
                    Some(Excuse::DissenterOutOfReach) => {
                        ", after a lie that no honest validator in reach could answer"
                    }
                })
            }
            Breach::BlocksDiffer { number, nodes: [one, other] } => {
                write!(f, "nodes {one} and {other} have different hashes for block {number}")
            }
            Breach::EpochsDiffer { node, epoch } => {
                write!(f, "node {node} has other committees in epoch {epoch}")
            }
            Breach::Spoiled { node, slot } => {
                write!(f, "node {node} has replaced or lost its result for slot {slot}")
            }
            Breach::ForgottenBlock { node, number } => {
                write!(f, "node {node} has lost block {number} in a crash")
            }
            Breach::LostReceipt { node, transaction } => {
                write!(f, "node {node} lacks the receipt of {transaction}")
            }
            Breach::SignedTwice { node, slot } => write!(f, "node {node} has signed twice in slot {slot}"),
            Breach::HonestBan { node, banned } => {
                write!(f, "node {node} has banned the honest node {banned}")
            }
            Breach::SyncStateTooLarge { node, bytes } => {
                write!(f, "node {node} keeps {bytes} bytes of sync state")
            }
            Breach::Stopped { node, error } => write!(f, "node {node} has stopped: {error}"),
            Breach::FalseAlarm { node } => write!(f, "node {node} accuses an honest validator of a fork"),
            Breach::Halt { node, status: SyncStatus::Syncing { slots, absence, .. } } => {
                write!(
                    f,
                    "node {node} still lacks slot {} after the faults have ended: {absence}",
                    slots.start
                )
            }
            Breach::Halt { node, .. } => {
                write!(f, "node {node} executes no block after the faults have ended")
            }
            Breach::Starved { transaction } => {
                write!(f, "payment {transaction} gets no receipt after the faults")
            }
            Breach::Proofs { fault } | Breach::Stake { fault } => f.write_str(fault),
            Breach::LostBlock { node, slot } => {
                write!(f, "node {node} lacks the honest block of slot {slot}")
            }
        }
    }
}
