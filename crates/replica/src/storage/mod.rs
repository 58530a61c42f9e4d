//! What a replica stores beside the ledger. The formats are here, and the files are the caller's.

mod archive;
mod clean_stop;
mod journal;
mod record;
mod signing_log;
mod staged;

pub use archive::Archive;
pub(crate) use archive::{Accusation, Executed, Kept};
pub use clean_stop::CleanStop;
pub use journal::Journal;
pub use record::{RecordError, SlotRecord};
pub(crate) use signing_log::Mark;
pub use signing_log::{LogFile, SigningLog};
pub(crate) use staged::Staged;
