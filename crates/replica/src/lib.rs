//! One BCube node as a state machine: steps, sync, execution order, epochs and the pool.
//!
//! A [`Replica`] opens no file or socket, reads no clock and starts no thread. Its caller gives it a [`Host`],
//! a [`Transport`] and storage, and runs its [`Task`]s. `bcube-node` gives each task a thread, and `bcube-sim`
//! runs them all in virtual time.

mod chain;
mod config;
mod error;
mod handle;
pub mod history;
mod host;
mod inbox;
mod link_budget;
mod links;
pub mod manual;
mod members;
mod replica;
mod report;
mod status;
mod storage;
#[cfg(test)]
mod tests;
mod transport;
mod trusted_names;
mod workers;

pub use chain::ExecutedChain;
pub use config::{Config, KeyStore, NameSource, TrustSource};
pub use error::NodeError;
pub use handle::Handle;
pub use host::{Host, Observation, Search, Task};
pub use inbox::{Arrival, Connection, Inbox, InboxFull, LinkEvent, queued_bytes};
pub use link_budget::{GOSSIP_PACKET_BYTES, LinkBudget};
pub use replica::{Replica, Storage};
pub use report::{
    EpochReport, EpochValidator, NodeState, ResultRun, SlotOutcome, SlotPath, SlotReport, SlotView, Status,
    SyncReport, Totals, UpgradeReport, ValidatorReport,
};
pub use status::pace::Pace;
pub use status::proofs::{FinalityReport, ProofUnavailable};
pub use status::remedies::Remedy;
pub use storage::{Archive, CleanStop, Journal, LogFile, RecordError, SigningLog, SlotRecord};
pub use transport::{Member, Transport, Validators};
pub use trusted_names::NameHolders;
pub use workers::Worker;
