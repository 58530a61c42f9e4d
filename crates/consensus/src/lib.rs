//! BCube's consensus rules, as state machines with no I/O, clock, thread or global randomness.
//!
//! [`broadcast`] decides one slot, and [`chain`] runs many slots against a clock that the caller
//! reads. Both take events in and append their work to an [`Output`].

mod absence;
mod bitmap;
mod block;
pub mod broadcast;
pub mod chain;
mod committee;
mod compat;
pub mod crypto;
mod output;
pub mod overlay;
mod params;
pub mod plan;
mod units;
mod voters;
pub mod wire;

pub use bitmap::{Bitmap, LinkSet};
pub use block::{Block, BlockTooLarge, Leaf, SEAL_BYTES, VOID_SEAL};
pub use committee::{Aggregate, Committee, Identity, Statement};
pub use crypto::Hash;
pub use output::{Ban, Decision, Event, Offence, Outcome, Outgoing, Output, Path, Record, SkipReason, Work};
pub use params::{Params, ParamsError, Protocol};
pub use units::{Link, Seat, Slot, Step, Time, ValidatorId, Weight};
pub use voters::{Ballot, Choice, MAX_VOTERS, Vote, Voters};
