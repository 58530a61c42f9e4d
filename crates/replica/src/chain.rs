//! The chain as one node has it: the ledger, and the validators that follow from it.

use std::sync::Arc;

use bcube_consensus::chain::EngineConfig;
use bcube_consensus::chain::epochs::{EpochCommittees, Epochs};
use bcube_consensus::{Slot, ValidatorId};
use bcube_ledger::{Ledger, Setting};
use bcube_spec::ChainSpec;

use crate::config::Config;
use crate::error::NodeError;
use crate::members::{Members, Snapshots};
use crate::storage::{Archive, Journal, Staged};
use crate::transport::Validators;
use crate::trusted_names::TrustedNames;

/// What a node knows from its ledger alone. That tells a transport whom to connect to, before the replica starts.
pub struct ExecutedChain {
    pub(crate) config: Config,
    pub(crate) ledger: Arc<Ledger>,
    pub(crate) members: Members,
    pub(crate) epochs: Epochs<Snapshots>,
}

impl ExecutedChain {
    /// Derives the epochs around the next slot to execute.
    pub fn open(mut config: Config, ledger: Arc<Ledger>) -> Result<Self, NodeError> {
        let names = config.trusted_names.take().map(|source| TrustedNames::new(source, &ledger));
        if let Some(names) = names.clone() {
            config.trust = names.add_to(config.trust);
        }
        let (members, epochs) = Members::open(&config, ledger.clone(), names)?;
        Ok(Self { config, ledger, members, epochs })
    }

    /// Whom the transport should connect to at first.
    pub fn validators(&self) -> Validators {
        self.members.for_network()
    }

    /// `None` for a node whose keys no known epoch lists.
    pub fn own_id(&self) -> Option<ValidatorId> {
        self.members.own_id()
    }

    /// Who sits in each slot. The replica keeps it up to date as it executes.
    pub fn committees(&self) -> Arc<EpochCommittees> {
        self.members.committees.clone()
    }

    /// What the replica's engine and syncer run with.
    pub fn engine_config(&self) -> EngineConfig {
        self.config.spec.engine_config(self.committees())
    }
}

/// What a running replica's tasks share of the chain.
pub(crate) struct Chain {
    pub spec: Arc<ChainSpec>,
    pub members: Members,
    pub ledger: Arc<Ledger>,
    pub journal: Journal,
    pub archive: Archive,
    pub staged: Staged,
}

impl Chain {
    /// Of the slot's block, in seconds. Revision 1 counts the slot's stagger in, which makes timestamps step unevenly.
    pub(crate) fn timestamp_of(&self, slot: Slot) -> u64 {
        let (timeline, upgrades) = (self.members.timeline(), self.ledger.upgrades());
        let start = match upgrades.at_slot(slot.0).settings[Setting::Revision] {
            1 => timeline.start(slot),
            _ => timeline.era_of(slot).schedule().nominal_start(slot),
        };
        start.0 / 1000
    }
}
