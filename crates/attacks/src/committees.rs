//! Who sits where, for an attacker that follows no chain.

use std::sync::Arc;

use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::chain::epochs::{Epoch, EpochCommittees, EpochConfig};
use bcube_consensus::{Committee, Slot};

/// The first epoch's validators, in every slot. `None` if `committees` no longer has that epoch.
pub fn genesis_committees(committees: &EpochCommittees) -> Option<Arc<dyn CommitteeProvider>> {
    Some(Arc::new(GenesisCommittees(committees.epoch(0)?, *committees.charter())))
}

struct GenesisCommittees(Epoch, EpochConfig);

impl CommitteeProvider for GenesisCommittees {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        Some(Arc::new(self.0.committee(slot, &self.1)))
    }
}
