//! What a replica tells its operator. But for a fork, which stops execution, no rule reads any of it.

pub(crate) mod board;
mod clocks;
mod explain;
pub(crate) mod finality;
pub(crate) mod monitor;
pub(crate) mod pace;
pub(crate) mod proofs;
mod recent;
pub(crate) mod remedies;
mod stake;
mod stats;
mod upgrades;
mod view;
