//! BCube's consensus in virtual time.

mod graph;
pub mod replay;
mod signatures;

pub use graph::Graph;
pub use signatures::{Keyring, Signatures};
