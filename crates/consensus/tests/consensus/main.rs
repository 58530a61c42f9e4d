//! The public state machines, wired together in memory.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod beacon;
mod bls_vectors;
mod engine;
mod historian;
mod lagging;
mod mesh;
mod neighbours;
mod stage;
mod staged;
