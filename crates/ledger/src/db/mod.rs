//! The database's tables, and how to read and write them. It executes nothing: `store` does that.

pub(crate) mod account_index;
mod changed_keys;
mod deferred;
pub(crate) mod history;
pub(crate) mod log_index;
mod proof;
mod snapshot;
mod state;
pub(crate) mod tables;
pub(crate) mod trie;

pub use account_index::{Direction, TransactionPlace};
pub use changed_keys::{MAX_PROOF_AGE_BLOCKS, MAX_PROOF_CHANGES};
pub(crate) use deferred::Deferred;
pub use history::{Run, StoredSlot};
pub use proof::{AccountProof, StorageProof};
pub use snapshot::Snapshot;
pub(crate) use state::{Changes, State, Uncommitted};
pub(crate) use tables::TransactionRow;
