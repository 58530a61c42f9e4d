//! Where the tasks leave what they have found, for others to read.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;

use bcube_consensus::chain::{Absence, AdoptionReason, MissingRestart, Store, SyncStatus, Syncer};
use bcube_consensus::{Slot, ValidatorId};
use parking_lot::Mutex;

use super::clocks::Clocks;
use super::finality::FinalityState;
use super::pace::Delays;
use super::stats::ValidatorStats;

#[derive(Default)]
pub(crate) struct StatusBoard {
    pub finality: Mutex<FinalityState>,
    pub health: Mutex<Health>,
    pub clocks: Mutex<Clocks>,
    pub stats: Mutex<ValidatorStats>,
    pub delays: Mutex<Delays>,
    /// The head, as last read for a status.
    pub last_head: AtomicU64,
    /// See [`CleanStop::first_unsigned`](crate::CleanStop::first_unsigned).
    pub first_unsigned: AtomicU64,
}

/// What the syncer last found.
#[derive(Clone, Default)]
pub(crate) struct Health {
    /// `None` until it has first looked.
    pub status: Option<SyncStatus>,
    /// Why the node stopped being live. What follows from that often hides it.
    pub first_absence: Option<Absence>,
    pub rivals: BTreeMap<ValidatorId, Slot>,
    pub adoptions: BTreeMap<AdoptionReason, u64>,
    pub missing_restart: Option<MissingRestart>,
    pub alarms: Vec<String>,
    /// The miner can't keep up the chain's hash rate.
    pub searches_too_slowly: bool,
    pub agreed: BTreeMap<ValidatorId, Slot>,
    pub checkpoint: Option<Slot>,
}

impl Health {
    pub(crate) fn set_status(&mut self, syncer: &Syncer<impl Store>) {
        let status = syncer.standing();
        self.rivals.clone_from(syncer.rivals());
        if self.adoptions != *syncer.grounds() {
            self.adoptions.clone_from(syncer.grounds());
        }
        self.missing_restart = syncer.missing_restart().cloned();
        self.first_absence = match status {
            SyncStatus::Syncing { absence, .. } => self.first_absence.or(Some(absence)),
            SyncStatus::Live | SyncStatus::Forked => None,
        };
        self.status = Some(status);
    }

    pub(crate) fn set_agreement(&mut self, syncer: &Syncer<impl Store>) {
        (self.agreed, self.checkpoint) = (syncer.agreed().clone(), syncer.checkpoint());
    }

    pub(crate) fn is_forked(&self) -> bool {
        self.status == Some(SyncStatus::Forked)
    }

    /// The first slot that the node lacks, if it is not witnessing that slot.
    pub(crate) fn first_missed(&self) -> Option<Slot> {
        match &self.status {
            Some(SyncStatus::Syncing { slots, .. }) => Some(slots.start),
            _ => None,
        }
    }
}
