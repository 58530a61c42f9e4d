//! The tasks. The steps own the rules, and hand all slow work to the others through bounded queues.

mod backlog;
mod block_store;
pub(crate) mod builder;
pub(crate) mod executor;
mod fair_queue;
pub(crate) mod gossip;
pub(crate) mod log_ahead;
pub(crate) mod miner;
pub(crate) mod steps;
pub(crate) mod sync;
mod sync_queue;
mod worker;

pub use worker::Worker;
pub(crate) mod prover;
