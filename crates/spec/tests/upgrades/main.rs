//! A real ledger under a genesis file's rules, as those change.

// Clippy lifts its ban on `unwrap` and `panic!` only for code that is marked as a test's.
#![cfg(test)]

mod chain;
mod evidence;
mod execution;
mod lockouts;
mod members;
mod permissions;
mod settings;
mod staking;
