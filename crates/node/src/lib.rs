//! The clock, sockets and tasks that run a BCube node. [`run`] starts one from its [`Settings`].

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
mod threads;

pub use error::NodeError;
pub use home::DataDirectory;
pub use identity::{InvalidPeerId, NetworkSecret, PeerId};
pub use journal::Journal;
pub use rpc::{EpochReport, EpochValidator, NodeState, ResultRun, SlotOutcome, SlotPath, SlotReport, Status};
pub use run::run;
pub use settings::{Attack, KeySource, Open, Settings, TrustSource};
