//! What the nodes of one chain must agree on, and the files that say it.
//!
//! A [`Genesis`] is read from `genesis.json` with [`Genesis::read`], or built in code with [`Genesis::new`].
//! [`recovery`] holds the restarts and results that an operator has vouched for since. [`input`] is the reader
//! behind both, and behind every other file and flag that a user writes.

mod chain_spec;
pub mod genesis;
pub mod input;
mod peer_id;
pub mod recovery;
pub mod settings;

pub use chain_spec::{ChainSpec, OpenSpec, weight_of_stake};
pub use genesis::{Genesis, Open, Share, Validator};
pub use peer_id::{InvalidPeerId, PeerId};
