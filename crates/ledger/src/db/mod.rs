//! The database's tables, and how to read and write them. It executes nothing: `store` does that.

pub(crate) mod account_index;
pub(crate) mod block_files;
mod changed_keys;
mod deferred;
pub(crate) mod extent;
pub(crate) mod history;
pub(crate) mod log_index;
mod proof;
pub(crate) mod scan;
mod snapshot;
pub(crate) mod state;
pub(crate) mod sweep;
pub(crate) mod tables;
pub(crate) mod trie;

pub use account_index::{Direction, TransactionPlace};
pub use changed_keys::{MAX_PROOF_AGE_BLOCKS, MAX_PROOF_CHANGES};
pub(crate) use deferred::{Deferred, Rows};
pub(crate) use extent::Extent;
pub use history::{Run, StoredSlot};
pub use proof::{AccountProof, StorageProof};
pub use snapshot::Snapshot;
pub(crate) use state::{Changes, State, Uncommitted};
pub(crate) use tables::TransactionRow;
