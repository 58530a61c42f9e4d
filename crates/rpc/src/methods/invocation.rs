//! One call of a method, and its reply.

use std::time::Instant;

use serde::Serialize;
use serde_json::value::RawValue;

use super::result::{Params, Result, internal};
use super::subscriber::Subscriptions;
use super::workers::Speed;
use crate::budget::MemoryPermit;

/// One call, for the few methods that need more than its parameters.
pub(super) struct Call<'a> {
    pub(super) params: Params<'a>,
    pub(super) permit: &'a MemoryPermit,
    /// `None` over HTTP.
    pub(super) subscriptions: Option<&'a Subscriptions>,
    /// Of the workers that it runs on.
    pub(super) speed: Speed,
    /// When it first ran, if it has been put off since.
    pub(super) waits_since: Option<Instant>,
}

/// What one run of a method comes to. A method that waits holds no worker meanwhile.
pub(super) enum Reply {
    /// A result that has its room in the response.
    Ready(Box<RawValue>),
    /// This call will take long, so it is to run again among these.
    NeedsWorker(Speed),
    /// It is to run again after the next commit, or at this time.
    WaitsUntil(Instant),
}

impl Call<'_> {
    pub(super) fn reply(&self, result: impl Serialize) -> Result<Reply> {
        let json = serde_json::value::to_raw_value(&result).map_err(internal)?;
        self.permit.add_result(json.get().len())?;
        Ok(Reply::Ready(json))
    }
}
