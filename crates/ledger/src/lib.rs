//! BCube's transactions, pool, EVM and state.
//!
//! Consensus orders opaque payloads. A [`Ledger`] builds them from its pool, executes them once they are
//! confirmed, and serves the result through a [`Snapshot`].

mod block;
mod call;
mod config;
mod error;
mod evm;
mod execute;
mod ledger;
mod payload;
mod pool;
mod store;
mod transaction;

pub use alloy_primitives::{Address, B256, Bytes, U256};

pub use block::{Block, ExecutedTransaction};
pub use call::{CALL_GAS_CAP, CallError, CallRequest};
pub use config::{ChainConfig, GenesisAccount};
pub use error::{LedgerError, Refusal};
pub use ledger::{Applied, AppliedBlock, ConfirmedSlot, Ledger};
pub use payload::PayloadFault;
pub use pool::PoolStatus;
pub use store::{Account, Snapshot, StoredSlot};
pub use transaction::MAX_TRANSACTION_BYTES;
