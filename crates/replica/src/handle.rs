//! What a replica's tasks share, and what others may read of it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bcube_consensus::chain::Timeline;
use bcube_consensus::chain::epochs::EpochCommittees;
use bcube_consensus::{Slot, Time, ValidatorId};
use bcube_ledger::{Address, Ledger};
use bcube_spec::ChainSpec;

use crate::chain::Chain;
use crate::host::Host;
use crate::links::Links;
use crate::status::board::StatusBoard;
use crate::storage::CleanStop;

/// A view of a replica for any thread. Its methods may read a database, but never wait for a step.
#[derive(Clone)]
pub struct Handle {
    pub(crate) chain: Arc<Chain>,
    pub(crate) links: Arc<Links>,
    pub(crate) board: Arc<StatusBoard>,
    pub(crate) host: Arc<dyn Host>,
    pub(crate) peer_id: Arc<str>,
    pub(crate) home_directory: Arc<PathBuf>,
}

impl Handle {
    /// What the genesis file fixes.
    pub fn spec(&self) -> &ChainSpec {
        &self.chain.spec
    }

    /// When slots start and which epochs they make, by the upgrades that this node has executed.
    pub fn timeline(&self) -> Timeline {
        self.chain.members.timeline()
    }

    /// The last slot that has started by `now`, or slot 0.
    pub(crate) fn current_slot(&self, now: Time) -> Slot {
        self.timeline().latest_slot(now).unwrap_or_default()
    }

    pub(crate) fn slot_interval(&self, slot: Slot) -> Duration {
        Duration::from_millis(self.timeline().era_of(slot).schedule().slot_ms())
    }

    /// What it has for finality proofs.
    pub fn archive(&self) -> &crate::Archive {
        &self.chain.archive
    }

    pub(crate) fn round_ms(&self, now: Time) -> u64 {
        self.timeline().era_at(now).round_ms()
    }

    /// The executed chain and the pool. Transactions that are submitted here are gossiped and proposed.
    pub fn ledger(&self) -> &Arc<Ledger> {
        &self.chain.ledger
    }

    /// Who sits in the slots around the next one to execute.
    pub fn committees(&self) -> &Arc<EpochCommittees> {
        &self.chain.members.committees
    }

    /// `None` for a node whose keys no known epoch lists.
    pub fn own_id(&self) -> Option<ValidatorId> {
        self.chain.members.own_id()
    }

    /// For the next start, once no task runs any more. `None` for a node that is no validator.
    pub fn clean_stop(&self) -> Option<CleanStop> {
        let first_unsigned = Slot(self.board.first_unsigned.load(Ordering::Acquire));
        self.own_id().map(|_| CleanStop::new(first_unsigned, self.host.now()))
    }

    /// The account that owns its validator.
    pub fn own_owner(&self) -> Option<Address> {
        self.chain.members.owner_of(self.own_id()?)
    }

    /// The first slot that has yet to start, and its block's timestamp.
    pub fn next_block(&self) -> (Slot, u64) {
        let slot = self.timeline().first_slot_after(self.host.now());
        (slot, self.chain.timestamp_of(slot))
    }

    /// Its validator's name, or words that say that it has none.
    pub fn own_name(&self) -> String {
        self.own_id().map_or_else(|| "a node that is no validator".into(), |id| self.name_of(id))
    }

    pub(crate) fn name_of(&self, id: ValidatorId) -> String {
        self.chain.members.name_of(id)
    }
}
