//! A network whose nodes pause, crash, lose their disks, get the time wrong, are cut off and are lied to.
//!
//! Each honest node is an engine, a syncer that lags behind it, an executor that lags behind
//! that, and a disk. [`run_with`] plays a [`Plan`], checks safety at every write, heals all faults, and
//! checks that the chain moves again. Only after a lie may a node need its operator for that.
//!
//! # The assumptions
//!
//! [`Case::random`] keeps to one kind of [`Trouble`], which are those of the table in `docs/security.md`.
//! Where the network keeps the round, delay and clock error fit in one, or in half of one if nodes pause.
//! Two conditions of that table show only during a run, and a fork for want of one has an [`Excuse`].

pub(crate) mod disk;
mod excuses;
mod healing;
mod layout;
mod mesh;
mod node;
mod plan;
mod random;
mod referee;
mod registry;
mod script;
mod wires;

use std::collections::BTreeMap;

use bcube_consensus::chain::{AdoptionReason, SyncStatus};
use bcube_consensus::{Choice, Slot, ValidatorId};
pub use excuses::Excuse;
pub use layout::Layout;
pub use plan::{Fault, Plan};
pub use random::{Case, Trouble};
pub use referee::Breach;

/// What came of a plan.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The first check that failed.
    pub breach: Option<Breach>,
    /// How often a node chose results on each of these grounds.
    pub grounds: BTreeMap<AdoptionReason, u64>,
    /// The honest nodes that healing left without a result, until the operator stepped in.
    pub stuck: BTreeMap<u16, SyncStatus>,
    /// Each honest node at the end.
    pub nodes: BTreeMap<u16, Ending>,
    /// Depends on the time, route and size of every packet.
    pub trace_hash: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ending {
    pub standing: SyncStatus,
    /// Those for whom it has raised the fork alarm.
    pub rivals: Vec<ValidatorId>,
    /// The blocks that it has executed.
    pub blocks: BTreeMap<Slot, Choice>,
}

/// In a full mesh of validators that never change.
pub fn run(plan: &Plan) -> Outcome {
    run_with(plan, &Layout::default())
}

/// The same plan and layout always have the same outcome.
pub fn run_with(plan: &Plan, layout: &Layout) -> Outcome {
    let mut mesh = mesh::Mesh::new(plan, layout);
    let mut faults = plan.faults.clone();
    faults.sort_by_key(|(at_ms, _)| *at_ms);
    for (at_ms, fault) in &faults {
        mesh.run_until(plan.schedule.genesis().plus_ms(*at_ms));
        mesh.inflict(fault);
    }
    let stuck = mesh.heal();
    Outcome { stuck, ..mesh.outcome() }
}
