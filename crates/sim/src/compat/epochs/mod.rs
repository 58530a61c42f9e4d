//! A full mesh whose validators change from epoch to epoch, on a ledger that holds nothing else.
//!
//! It can't run on [`cluster`](crate::cluster): its callers write and read payloads that are lists of [`Change`].
//!
//! Each honest node is an engine, a syncer, a [`Follower`] that executes its results, and a
//! miner. A [`Network`] runs them against attackers, and checks every result and every ban.

mod disk;
mod follower;
mod network;
mod node;
mod registry;

use std::collections::BTreeMap;
use std::ops::Range;

use bcube_attacks::AttackKind;
use bcube_consensus::chain::epochs::{Epoch, EpochConfig};
use bcube_consensus::chain::{Absence, SyncStatus};
use bcube_consensus::{Block, Path, Slot};
pub use follower::Follower;
pub use network::{Breach, Network};
pub use registry::Change;

/// A network to simulate across epochs.
#[derive(Clone, Debug)]
pub struct Plan {
    /// Fixes the keys, the seals and the attack.
    pub seed: u64,
    /// The consensus parameters, the schedule and the length of an epoch.
    pub charter: EpochConfig,
    /// Each node's stake at genesis. One with none is no validator.
    pub stakes: Vec<u64>,
    /// How many `fixed` validators may fail, or how many millionths of an `open` network's stake.
    pub faulty: u32,
    /// The nodes from this one on are malicious.
    pub honest: u16,
    /// What all the malicious nodes do.
    pub attack: AttackKind,
}

/// A piece of a chain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    /// A slot, and the block that was confirmed in it.
    Block(Slot, Block),
    /// `by_recovery` stands for a restart record that voids beacons. Any other restart is a plain skip.
    Skipped {
        /// Consecutive, and all without a block.
        slots: Range<Slot>,
        /// Whether a restart record that voids beacons skipped them.
        by_recovery: bool,
    },
}

impl Entry {
    /// Those that it covers: exactly one for a block.
    pub fn slots(&self) -> Range<Slot> {
        match self {
            Entry::Block(slot, _) => *slot..slot.next(),
            Entry::Skipped { slots, .. } => slots.clone(),
        }
    }
}

/// What one honest node has been through.
#[derive(Clone, Default)]
pub struct Log {
    /// What it has executed.
    pub chain: Vec<Entry>,
    /// Those in which it has executed slots, or is about to.
    pub epochs: BTreeMap<u64, Epoch>,
    /// The slots that it decided itself, without sync, and how.
    pub witnessed: BTreeMap<Slot, Path>,
    /// Each time that it missed slots, the oldest first.
    pub absences: Vec<Absence>,
    /// `None` while it is down.
    pub standing: Option<SyncStatus>,
}
