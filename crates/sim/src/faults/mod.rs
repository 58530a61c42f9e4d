//! A full mesh whose nodes pause, crash, lose their disks, get the time wrong and are lied to.
//!
//! Each honest node is an engine, a historian that lags behind it, an executor that lags behind
//! that, and a disk. [`run`] plays a [`Plan`], checks safety at every write, heals all faults, and
//! checks that the chain moves again, if need be after the operator has said whom to trust.
//!
//! # The assumptions
//!
//! Any number of nodes may pause, stall or be killed, at any point and for any time. Beyond that,
//! [`Plan::random`] keeps to these:
//!
//! - At most `faulty` validators are malicious or cut off.
//! - Delay and clock error fit in a round. They fit in half of one where nodes pause, since a node
//!   may act half a round late. A connection that is replaced costs the delay twice.
//! - After a start or a partition, all links come up within `connect_bound − 1` rounds.
//! - A side that is cut off has at most `require_online` validators, all honest, and is cut off from
//!   all the rest for at least three rounds. A shorter gap can fall between two ticks.
//! - A clock outside the bound is at least three rounds from every other, and `require_online` is not
//!   0. Ticks don't show a smaller error, and wrong clocks that agree are a partition.
//! - All clocks may step forward together at any time. They step back together only while all nodes
//!   are in touch, and none restarts before the lost time has passed again.
//!
//! Whether the rest hold shows only during a run. A fork for want of one is an [`Excuse`]d one:
//!
//! - A node without a seat witnesses a slot only if an honest seat is there throughout.
//! - Of the disks of a slot's witnesses, one is not wiped.
//! - Where there are liars, they are fewer than `faulty`, since a node that was away counts too.
//! - Where there are liars, a node that holds or chooses a result is linked to any other that chooses
//!   one, and its historian is at most half a round behind.

pub(crate) mod disk;
mod healing;
mod mesh;
mod node;
mod plan;
mod random;
mod referee;
mod wires;

use std::collections::BTreeMap;

use bcube_consensus::chain::{Grounds, Standing};
use bcube_consensus::{Choice, Slot, ValidatorId};
pub use plan::{Fault, Plan};
pub use referee::{Breach, Excuse};

/// What came of a plan.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The first check that failed.
    pub breach: Option<Breach>,
    /// How often a node chose results on each of these grounds.
    pub grounds: BTreeMap<Grounds, u64>,
    /// The honest nodes that healing left without a result, until the operator stepped in.
    pub stuck: BTreeMap<u16, Standing>,
    /// Each honest node at the end.
    pub nodes: BTreeMap<u16, Ending>,
    /// Depends on the time, route and size of every packet.
    pub trace_hash: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ending {
    pub standing: Standing,
    /// Those for whom it has raised the fork alarm.
    pub rivals: Vec<ValidatorId>,
    /// The blocks that it has executed.
    pub blocks: BTreeMap<Slot, Choice>,
}

/// The same plan always has the same outcome.
pub fn run(plan: &Plan) -> Outcome {
    let mut mesh = mesh::Mesh::new(plan);
    let mut faults = plan.faults.clone();
    faults.sort_by_key(|(at_ms, _)| *at_ms);
    for (at_ms, fault) in &faults {
        mesh.run_until(plan.schedule.genesis().plus_ms(*at_ms));
        mesh.inflict(fault);
    }
    let stuck = mesh.heal();
    Outcome { stuck, ..mesh.outcome() }
}
