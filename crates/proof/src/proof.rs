//! What a node serves to show that a block is final.

use alloy_primitives::{B256, Bytes};
use serde::{Deserialize, Serialize};

use crate::{Attestation, Tenure, VERSION};

/// The result of `bcube_getFinalityProof`. Nothing in it is checked until a [`Verifier`](crate::Verifier) has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Proof {
    /// See [`VERSION`].
    pub version: u32,
    /// Names the chain.
    pub genesis_hash: B256,
    /// The number of the block that it proves.
    pub block: u64,
    /// That block's hash.
    pub hash: B256,
    /// It ends with the tenure that the block belongs to.
    pub lineage: Lineage,
    /// Of the block, or of a later one in the same tenure.
    pub attestation: Attestation,
    /// The RLP of each header from the block's to the attested one's.
    pub headers: Vec<Bytes>,
}

/// Consecutive tenures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Lineage {
    /// The first, for which nothing here vouches.
    pub start: Tenure,
    /// The oldest first.
    pub handovers: Vec<Handover>,
}

/// The end of one tenure, and the next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Handover {
    /// By the validators of the tenure that ends.
    pub attestation: Attestation,
    /// The tenure that its claim names.
    pub next: Tenure,
}

impl Proof {
    /// `block` is the number and the hash of the first of `headers`.
    pub fn new(
        genesis_hash: B256,
        (block, hash): (u64, B256),
        lineage: Lineage,
        attestation: Attestation,
        headers: Vec<Bytes>,
    ) -> Self {
        Self { version: VERSION, genesis_hash, block, hash, lineage, attestation, headers }
    }
}

impl Lineage {
    /// Takes each field.
    pub fn new(start: Tenure, handovers: Vec<Handover>) -> Self {
        Self { start, handovers }
    }

    /// The oldest first.
    pub fn tenures(&self) -> impl Iterator<Item = &Tenure> {
        [&self.start].into_iter().chain(self.handovers.iter().map(|handover| &handover.next))
    }

    /// The newest tenure.
    pub fn last(&self) -> &Tenure {
        self.handovers.last().map_or(&self.start, |handover| &handover.next)
    }
}

impl Handover {
    /// Takes each field.
    pub fn new(attestation: Attestation, next: Tenure) -> Self {
        Self { attestation, next }
    }
}
