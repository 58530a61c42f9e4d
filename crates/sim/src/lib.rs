//! BCube's consensus in virtual time.
//!
//! [`run`] drives the node's own state machines over a random overlay, under an attack. [`replay`]
//! runs one scripted slot. [`faults`] crashes, pauses and lies to the nodes of a full mesh. [`epochs`]
//! runs a mesh whose validators change.

pub mod baselines;
pub mod epochs;
pub mod experiments;
pub mod faults;
mod graph;
mod referee;
pub mod replay;
mod report;
mod run;
mod scenario;
mod signatures;
mod trial;
mod world;

pub use graph::Graph;
pub use report::{Latency, Load, Report, SlotReport, TraceEvent, Violation};
pub use run::{memory_bytes, run};
pub use scenario::Scenario;
pub use signatures::{Keyring, Signatures};
pub use trial::{Trial, TrialError};

/// Compiles and runs the manual's example of a new attack.
#[cfg(doctest)]
#[doc = include_str!("../../../docs/simulator.md")]
struct Manual;
