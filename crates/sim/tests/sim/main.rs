//! Whole networks in virtual time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod attacked;
mod baselines;
mod certificates;
mod cluster;
mod compat;
mod confirming;
mod eclipse;
mod epochs;
mod memo;
mod one_slot;
mod overlay;
mod proofs;
mod scripted;
mod shortcuts;
mod staking;
mod trace_hashes;
mod upgrades;
