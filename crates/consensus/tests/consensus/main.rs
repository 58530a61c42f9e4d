//! The public state machines, wired together in memory.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod beacon;
mod bls_vectors;
mod disk;
mod dropping;
mod engine;
mod greetings;
mod lagging;
mod late_votes;
mod mesh;
mod neighbours;
mod rings;
mod signer_away;
mod slow_answers;
mod stage;
mod staged;
mod syncer;
mod waking;
mod wire_bytes;
