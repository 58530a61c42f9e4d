//! What the RPC server may ask of the running node.

use std::ops::Range;

use bcube_ledger::{Address, B256, Settings, U256};
use bcube_proof::{Evidence, Proof};
use bcube_replica::{
    EpochReport, FinalityReport, NodeError, Pace, ProofUnavailable, Remedy, ResultRun, SlotReport, Status,
    UpgradeReport,
};

use super::overview::{Overview, PeerReport};

/// The node's side of the `bcube_*` methods.
///
/// Calls come from worker threads, so they may read a database, but must not wait for a step.
pub trait NodeView: Send + Sync + 'static {
    /// The node's health now.
    fn status(&self) -> Status;

    /// The listed peers, and the other neighbours.
    fn peers(&self) -> Vec<PeerReport>;

    /// What the status page and the metrics show.
    fn overview(&self) -> Result<Overview, NodeError>;

    /// What became of `slot`, or `None` before it starts.
    fn slot(&self, slot: u64) -> Option<SlotReport>;

    /// The first `most` runs of final results among `slots`, executed or not.
    fn results(&self, slots: Range<u64>, most: usize) -> Result<Vec<ResultRun>, NodeError>;

    /// `None` for an epoch that the executed slots have not settled yet.
    fn epoch(&self, number: u64) -> Result<Option<EpochReport>, NodeError>;

    /// Those of an epoch, or of today. `None` if the node has none to tell.
    fn settings(&self, _epoch: Option<u64>) -> Option<Settings> {
        None
    }

    /// How far its proofs have got.
    fn finality(&self) -> FinalityReport {
        FinalityReport::default()
    }

    /// Whether the tag `finalized` means the last block with a proof.
    fn finalizes_by_proof(&self) -> bool {
        false
    }

    /// As [`Handle::finality_proof`](bcube_replica::Handle::finality_proof).
    fn finality_proof(
        &self,
        _block: Option<u64>,
        _from: Option<B256>,
    ) -> Result<Option<Proof>, ProofUnavailable> {
        Ok(None)
    }

    /// What it holds against validators.
    fn evidence(&self) -> Result<Vec<Evidence>, ProofUnavailable> {
        Ok(Vec::new())
    }

    /// The first slot that has yet to start, and its block's timestamp.
    fn next_block(&self) -> Option<(u64, u64)> {
        None
    }

    /// This node's id in the registry, and its owner, who gets the tips. `None` unless it is a validator.
    fn own_validator(&self) -> Option<(u32, Address)> {
        None
    }

    /// The most wei that a client's transaction may offer for its gas.
    fn fee_cap(&self) -> Option<U256> {
        None
    }

    /// The pool has admitted this from a client, which counts on the node not to lose it.
    fn keep_transaction(&self, _raw: &[u8]) {}

    /// How quickly slots execute now.
    fn pace(&self) -> Pace {
        Pace::default()
    }

    /// What the operator of a frozen node can do, the safest first.
    fn remedies(&self) -> Vec<Remedy> {
        Vec::new()
    }

    /// Every change of the settings, past and scheduled, the oldest first.
    fn upgrades(&self) -> Vec<UpgradeReport> {
        Vec::new()
    }
}
