//! Many slots against a clock: when they run, who sits in them, and whether this node was there.

mod engine;
mod network;
mod pipeline;
mod presence;
mod schedule;

pub use engine::{Engine, Resume};
pub use network::{Network, Roster, Rotation};
pub use pipeline::Pipeline;
pub use presence::{Absence, Ticker};
pub use schedule::Schedule;
