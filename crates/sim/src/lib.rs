//! BCube's consensus in virtual time.
//!
//! [`run`] drives the node's own state machines over a random overlay, under an attack. [`replay`]
//! runs one scripted slot. [`cluster`] runs whole nodes, with their ledgers, under faults and attacks.

pub mod baselines;
pub mod cluster;
mod compat;
pub mod experiments;
mod graph;
mod overlay;
mod referee;
pub mod replay;
mod report;
mod run;
mod scenario;
mod signatures;
mod trial;
mod world;

#[deprecated(note = "use `cluster`, which runs whole nodes")]
pub use compat::{epochs, faults};
pub use graph::Graph;
pub use overlay::{OverlayReport, Population};
pub use report::{Latency, Load, Report, SlotReport, TraceEvent, Violation};
pub use run::{memory_bytes, run};
pub use scenario::Scenario;
pub use signatures::{Keyring, Signatures};
pub use trial::{Trial, TrialError};

/// Compiles and runs the manual's example of a new attack.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/simulator.md")]
struct Manual;
