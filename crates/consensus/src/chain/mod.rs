//! Many slots against a clock: when they run, who sits in them, and whether this node was there.

mod config;
mod confirmer;
mod engine;
pub mod epochs;
mod genesis;
mod pipeline;
mod presence;
mod schedule;
mod stepper;
mod sync;
mod timeline;
mod validator_set;

pub use crate::absence::Absence;
pub use crate::compat::chain::*;
pub use config::{CommitteeProvider, EngineConfig, Term};
pub use engine::{Engine, Resume};
pub use genesis::{ConsensusGenesis, Rotation};
pub use pipeline::Pipeline;
pub use presence::Ticker;
pub use schedule::Schedule;
pub use stepper::Stepper;
pub use sync::{
    AdoptionReason, Dispute, MissingRestart, Obstacle, OpenError, Store, SyncStateError, SyncStatus, Syncer,
    Trust, TrustedSpan, Write, sync_state_before,
};
pub use timeline::{Era, Timeline};
pub use validator_set::{MILLION, ValidatorSet};
