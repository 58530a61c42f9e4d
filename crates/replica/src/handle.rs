//! What a replica's tasks share, and what others may read of it.

use std::path::PathBuf;
use std::sync::Arc;

use bcube_consensus::ValidatorId;
use bcube_consensus::chain::epochs::EpochCommittees;
use bcube_ledger::Ledger;
use bcube_spec::ChainSpec;

use crate::chain::Chain;
use crate::host::Host;
use crate::links::Links;
use crate::status::board::StatusBoard;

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
    /// The chain's settings.
    pub fn spec(&self) -> &ChainSpec {
        &self.chain.spec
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

    /// Its validator's name, or words that say that it has none.
    pub fn own_name(&self) -> String {
        self.own_id().map_or_else(|| "a node that is no validator".into(), |id| self.name_of(id))
    }

    pub(crate) fn name_of(&self, id: ValidatorId) -> String {
        self.chain.members.name_of(id)
    }
}
