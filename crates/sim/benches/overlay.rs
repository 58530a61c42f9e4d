//! Compares the planner's estimate with 2,000 overlays of 10,000 nodes. See `docs/planning.md`.
//!
//!     cargo bench -p bcube-sim --bench overlay

// Clippy lifts its ban on `unwrap` only for code that is marked as a test's.
#![cfg(test)]

#[path = "../tests/sim/overlay.rs"]
mod overlay;

fn main() {
    overlay::assert_estimates_hold(bcube_consensus::plan::Setting::default(), 2000);
}
