//! The result of one check.

use serde::Serialize;

#[derive(Debug, Serialize)]
pub(super) struct Finding {
    /// A setting, or a peer's name.
    pub subject: String,
    pub ok: bool,
    pub detail: String,
}

impl Finding {
    pub(super) fn new(subject: &str, verdict: Result<String, String>) -> Self {
        Self { subject: subject.into(), ok: verdict.is_ok(), detail: verdict.unwrap_or_else(|fault| fault) }
    }
}
