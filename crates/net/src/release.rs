//! What a peer's hello says of its software.

/// What a peer has said of its release.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Release {
    /// Its software's version, in its own words.
    pub software: String,
    /// The highest that both sides speak, which the connection uses.
    pub wire_version: u16,
    /// The newest that it can execute.
    pub revision: u64,
}
