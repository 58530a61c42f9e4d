//! What all tasks have in common.

use std::time::Duration;

use crate::error::NodeError;

/// The state of one [`Task`](crate::Task).
pub trait Worker: Send {
    /// Does a bounded amount of what is due. Returns how long there is nothing more to do unless the task is
    /// woken, or `None` if that is for ever. An error means that the node must stop.
    fn pass(&mut self) -> Result<Option<Duration>, NodeError>;
}
