//! Drives the built binary as a user would. All traffic stays on loopback, on ports of the tests' own.

// Clippy lifts its ban on `unwrap` and `panic!` only for code that is marked as a test's.
#![cfg(test)]

mod absences;
mod alarms;
mod attacks;
mod bad_flags;
mod bad_traffic;
mod bench;
mod bonds;
mod cluster;
mod configuration;
mod confirming;
mod developers;
mod epochs;
mod exposure;
mod faults;
mod files;
mod genesis;
mod harness;
mod isolation;
mod lifecycle;
#[cfg(target_os = "linux")]
mod netns;
mod operator;
mod plan;
mod proofs;
mod records;
mod recover;
mod replay;
mod seats;
mod signer;
mod sim;
mod snapshots;
mod unsigned;
mod upgrades;
mod upkeep;
mod validators;
mod wallet;
