//! BCube's transactions, pool, EVM and state.
//!
//! Consensus orders opaque payloads. A [`Ledger`] builds them from its pool, executes them once they are
//! confirmed, and serves the result through a [`Snapshot`].

mod account;
mod base_fee;
mod block;
mod call;
mod compat;
mod config;
mod db;
mod error;
mod evm;
mod execute;
mod fork;
mod ledger;
mod logs;
mod outlook;
mod payload;
mod pool;
mod registry;
mod rules;
mod sandbox;
mod senders;
mod settings;
mod slot;
mod slow_work;
mod store;
mod trace;
mod transaction;
mod validators;

pub use alloy_primitives::{Address, B256, Bytes, U256};

pub use account::{Account, GenesisAccount, state_root};
pub use block::{Block, BlockSummary, ExecutedTransaction, slot_of};
pub use call::{CALL_GAS_CAP, CallError, CallOptions, CallRequest};
pub use compat::*;
pub use config::ChainConfig;
pub use db::{
    AccountProof, Direction, MAX_PROOF_AGE_BLOCKS, MAX_PROOF_CHANGES, Run, Snapshot, StorageProof,
    StoredSlot, TransactionPlace,
};
pub use error::{LedgerError, Refusal};
pub use fork::precompiles;
pub use ledger::{Activity, Ledger, LedgerEvent};
pub use logs::{FoundLog, LogFilter, LogPage, LogPlace, MAX_PAGE_BYTES, MAX_PAGE_LOGS};
pub use payload::PayloadFault;
pub use pool::{DropCause, MAX_POOLED, PoolStanding, PoolStatus};
pub use registry::{
    ALL_BUT_ONE, ConsensusRules, Endpoint, HostPort, IGovernance, IStaking, IValidators, InvalidHostPort,
    Membership, REGISTRY_ADDRESS, RegisteredValidators, RegistryConfig, UpgradeRules, Validator,
    ValidatorEntry,
};
pub use sandbox::{Budget, Invalidity, Message, Sandbox, SandboxError, SimulatedCall, SimulationOptions};
pub use settings::{LATEST_REVISION, Setting, Settings, Upgrade, Upgrades};
pub use slot::{Applied, AppliedBlock, Confirmed, ConfirmedSlot};
pub use slow_work::SlowWork;
#[cfg(feature = "fuzz")]
pub use store::fuzz;
pub use store::{ImportError, LedgerFiles};
pub use trace::{CallFrame, MAX_TRACE_BYTES, TraceError, TraceOptions};
pub use transaction::MAX_TRANSACTION_BYTES;
