//! What a command on the system contract prints.

use serde_json::Value;

/// A result, for programs and for people.
pub(crate) struct Report {
    pub json: Value,
    pub text: String,
}
