//! Why a proof or a piece of evidence is refused.

use alloy_primitives::B256;

use crate::VERSION;

/// Why a proof or a piece of evidence is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message says what it and its fields mean")]
pub enum ProofError {
    #[error("its version is {0}, and this release reads only {VERSION}")]
    UnknownVersion(u32),
    #[error("it is of the chain with the genesis hash {theirs}, and not of {ours}")]
    OtherChain { theirs: B256, ours: B256 },
    #[error("it has {count} {what}, and the limit is {limit}")]
    TooLarge { what: &'static str, count: usize, limit: usize },
    #[error(
        "it does not start from the trusted validators, but from those of tenure {start}, since slot {slot}"
    )]
    UntrustedStart { start: B256, slot: u64 },
    #[error("{0} is signed by validators whom the handovers before it have replaced")]
    Replaced(String),
    #[error("{what} is signed by a weight of {signed} of {total}, and needs more than two thirds")]
    TooFewSigners { what: String, signed: u128, total: u128 },
    #[error("{what} is signed by a weight of {signed} of {total}, and up to {faulty} may be faulty")]
    NoHonestSigner { what: String, signed: u128, total: u128, faulty: u128 },
    #[error("the signature on {0} is false")]
    FalseSignature(String),
    #[error("{0}")]
    Inconsistent(String),
    #[error("it shows no offence: {0}")]
    NoOffence(&'static str),
}

pub(crate) type Result<T> = std::result::Result<T, ProofError>;

pub(crate) fn ensure(holds: bool, problem: impl FnOnce() -> String) -> Result<()> {
    holds.then_some(()).ok_or_else(|| ProofError::Inconsistent(problem()))
}

pub(crate) fn check_count(what: &'static str, count: usize, limit: usize) -> Result<()> {
    (count <= limit).then_some(()).ok_or(ProofError::TooLarge { what, count, limit })
}
