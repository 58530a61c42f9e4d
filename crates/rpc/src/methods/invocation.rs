//! One call of a method, and its reply.

use serde::Serialize;
use serde_json::value::RawValue;

use super::result::{Params, Result, internal};
use super::subscriber::Subscriptions;
use crate::budget::MemoryPermit;

/// One call, for the few methods that need more than its parameters.
pub(super) struct Call<'a> {
    pub(super) params: Params<'a>,
    pub(super) permit: &'a MemoryPermit,
    /// `None` over HTTP.
    pub(super) subscriptions: Option<&'a Subscriptions>,
}

/// A result that has its room in the response.
pub(super) struct Reply(pub(super) Box<RawValue>);

impl Call<'_> {
    pub(super) fn reply(&self, result: impl Serialize) -> Result<Reply> {
        let json = serde_json::value::to_raw_value(&result).map_err(internal)?;
        self.permit.add_result(json.get().len())?;
        Ok(Reply(json))
    }
}
