//! The clock, sockets and tasks that run a BCube node.

pub mod rpc;

pub use rpc::{NodeState, SlotOutcome, SlotPath, SlotReport, Status};
