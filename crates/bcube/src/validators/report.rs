//! What `bcube validators` prints.

use serde_json::Value;

/// A result, for programs and for people.
pub(super) struct Report {
    pub json: Value,
    pub text: String,
}
