//! The clock, sockets and tasks that run a BCube node. [`run`] starts one from its [`Settings`].

pub mod backup;
mod clock;
mod doorbell;
mod driver;
mod error;
#[cfg(feature = "fuzz")]
pub mod fuzz;
mod home;
mod identity;
mod journal;
mod net;
pub mod rpc;
mod run;
mod settings;
mod survey;
mod threads;
mod trusted_names;

pub use error::NodeError;
pub use home::DataDirectory;
pub use identity::{InvalidPeerId, NetworkSecret, PeerId};
pub use journal::Journal;
pub use rpc::{
    EpochReport, EpochValidator, NodeState, PeerReport, ResultRun, SlotOutcome, SlotPath, SlotReport, Status,
};
pub use run::{run, run_with};
pub use settings::{Attack, KeySource, NameSource, Open, Options, Settings, TrustSource};
pub use survey::survey;
pub use trusted_names::NameHolders;

/// The software's, as peers and clients are told it.
const VERSION: &str = env!("CARGO_PKG_VERSION");
