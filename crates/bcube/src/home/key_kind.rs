//! The kinds of key that a home holds.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum KeyKind {
    /// Signs blocks and votes
    Bls,
    /// An Ethereum account, such as a validator's owner
    Account,
    /// Makes a node's peer id. It is never encrypted
    Network,
}

impl KeyKind {
    /// What its public half is called.
    pub(crate) fn public_name(self) -> &'static str {
        match self {
            Self::Bls => "bls_key",
            Self::Account => "address",
            Self::Network => "peer_id",
        }
    }
}
