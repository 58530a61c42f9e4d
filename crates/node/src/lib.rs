//! The threads, clock, files and sockets around one replica. [`run`] runs a node until a signal stops it, and
//! [`Node`] embeds one in another program.

pub mod backup;
mod byzantine;
mod clean_stop;
mod compat;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod home;
mod host;
mod net_config;
mod node;
mod notify;
mod patience;
mod pool_log;
mod probe;
mod run;
mod search;
mod settings;
mod signer;
mod threads;
mod view;

pub use bcube_net::NetworkSecret;
pub use bcube_replica::history::blocks_in_use;
pub use bcube_replica::{
    Archive, EpochReport, EpochValidator, Journal, NameHolders, NameSource, NodeError, NodeState, ResultRun,
    SlotOutcome, SlotPath, SlotReport, Status, TrustSource, UpgradeReport,
};
pub use bcube_rpc as rpc;
pub use bcube_rpc::PeerReport;
pub use bcube_spec::{InvalidPeerId, PeerId};
pub use compat::*;
pub use home::DataDirectory;
pub use node::Node;
pub use probe::probe_peers;
pub use run::{Reload, Supervision, run, run_with, supervise};
pub use settings::{Attack, KeySource, Open, Options, Settings};
pub use signer::{SignerContact, SignerServer, SignerSettings};

/// For this crate's benchmark, which puts a node together in its own way. No promise covers these.
#[doc(hidden)]
pub mod parts {
    pub use crate::host::SystemHost;
    pub use crate::net_config::net_config;
    pub use crate::threads::Threads;
}
