//! Checks that a block is final, or that a validator has cheated, without trusting a server. `docs/proofs.md` has the
//! format.
//!
//! A [`Verifier`] starts from a [`TrustedPoint`], at first that of the genesis file. It follows the signed
//! [`Handover`]s from one set of validators to the next, and then checks that set's [`Attestation`] of a block. The
//! [`ProvenBlock`] that results can check accounts and receipts. The types read and write their JSON through `serde`.

mod attestation;
mod contents;
mod error;
mod evidence;
mod header;
mod proof;
#[cfg(any(test, feature = "samples"))]
pub mod samples;
mod scheme;
mod tenure;
#[cfg(test)]
mod tests;
mod verifier;
pub mod wire;

pub use attestation::{Attestation, Claim};
pub use contents::{AccountProof, ReceiptProof, StorageProof};
pub use error::ProofError;
pub use evidence::{Equivocation, Evidence, Fork, Offence, Signed};
pub use header::Header;
pub use proof::{Handover, Lineage, Proof};
pub use scheme::{Bls, Key, Scheme};
pub use tenure::{Member, Tenure};
pub use verifier::{ProvenBlock, Threshold, TrustedPoint, Verifier};

/// Of the formats of proofs, evidence and trusted points.
pub const VERSION: u32 = 1;
/// The most headers in a proof or a piece of evidence.
pub const MAX_HEADERS: usize = 16_384;
/// The most validators in all the tenures of one proof together.
pub const MAX_MEMBERS: usize = 100_000;
