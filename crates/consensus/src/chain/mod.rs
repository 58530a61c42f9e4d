//! Many slots against a clock: when they run, who sits in them, and whether this node was there.

mod electorate;
mod engine;
pub mod epochs;
mod history;
mod network;
mod pipeline;
mod presence;
mod roster;
mod schedule;
mod seconds;

pub use electorate::{Electorate, MILLION};
pub use engine::{Engine, Resume};
pub use history::{
    Dispute, Grounds, Historian, MemoError, MissingRestart, Obstacle, OpenError, Standing, Store, Trust,
    TrustedSpan, Write, memo_before,
};
pub use network::{Network, Rotation};
pub use pipeline::Pipeline;
pub use presence::{Absence, Ticker};
pub use roster::{Roster, Setup, Term};
pub use schedule::Schedule;
