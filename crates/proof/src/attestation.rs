//! What validators sign about an executed block.

use alloy_primitives::{B256, Bytes, FixedBytes, keccak256};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use bcube_consensus::Hash;
use bcube_consensus::crypto::Signature;
use serde::{Deserialize, Serialize};

use crate::error::{ProofError, Result, ensure};
use crate::tenure::weight_of;
use crate::{Member, Scheme, Tenure};

/// "This block is on my chain", and for a handover also "this tenure ends after it".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct Claim {
    /// The id of the signers' tenure.
    pub tenure: B256,
    /// The block's number.
    pub block: u64,
    /// Its hash.
    pub hash: B256,
    /// Its timestamp.
    pub time: u64,
    /// For a handover, the id of the next tenure. Otherwise zero.
    pub next: B256,
}

/// A claim, with the sum of some validators' signatures on it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct Attestation {
    /// What they signed.
    pub claim: Claim,
    /// A bit for each member of the tenure, from the lowest bit of the first byte on.
    pub signers: Bytes,
    /// A compressed point.
    pub signature: FixedBytes<96>,
}

impl Claim {
    /// One that is no handover.
    pub fn new(tenure: B256, block: u64, hash: B256, time: u64) -> Self {
        Self { tenure, block, hash, time, next: B256::ZERO }
    }

    /// Makes it a handover.
    pub fn handing_over_to(self, next: B256) -> Self {
        Self { next, ..self }
    }

    /// Whether it ends its tenure.
    pub fn is_handover(&self) -> bool {
        !self.next.is_zero()
    }

    /// The message that is signed.
    pub fn digest(&self, genesis_hash: B256) -> Hash {
        let (block, time) = (self.block.to_be_bytes(), self.time.to_be_bytes());
        let parts: [&[u8]; 7] =
            [b"bcube/claim", &genesis_hash.0, &self.tenure.0, &block, &self.hash.0, &time, &self.next.0];
        Hash(keccak256(parts.concat()).0)
    }

    pub(crate) fn describe(&self) -> String {
        let kind = if self.is_handover() { "the handover after block" } else { "block" };
        format!("{kind} {}", self.block)
    }
}

impl Attestation {
    /// `has_signed` says for each member of the tenure whether `signature` has its part.
    pub fn new(claim: Claim, has_signed: impl IntoIterator<Item = bool>, signature: Signature) -> Self {
        let byte = |bits: &[bool]| bits.iter().rfold(0, |byte, &bit| byte << 1 | u8::from(bit));
        let signers = Vec::from_iter(has_signed).chunks(8).map(byte).collect();
        Self { claim, signers, signature: signature.0.into() }
    }

    /// Whether it names the member in this place.
    pub fn has_signer(&self, place: usize) -> bool {
        self.signers.get(place / 8).is_some_and(|byte| byte >> (place % 8) & 1 == 1)
    }

    /// The members that it names. Nothing is verified.
    pub fn signers_in<'a>(&self, tenure: &'a Tenure) -> impl Iterator<Item = &'a Member> {
        tenure.members.iter().enumerate().filter(|(place, _)| self.has_signer(*place)).map(|(_, it)| it)
    }

    /// Their weight.
    pub fn weight_in(&self, tenure: &Tenure) -> u128 {
        weight_of(self.signers_in(tenure))
    }

    /// Whether `signers` has one bit for each member, and no other bit set.
    pub fn fits(&self, tenure: &Tenure) -> bool {
        let count = tenure.members.len();
        self.signers.len() == count.div_ceil(8) && !(count..count + 8).any(|place| self.has_signer(place))
    }

    /// However few they are, the members that it names have signed. The caller has checked the claim's tenure.
    pub fn check_signature(&self, tenure: &Tenure, genesis_hash: B256, scheme: &dyn Scheme) -> Result<()> {
        let what = || self.claim.describe();
        ensure(self.fits(tenure), || {
            format!("the signers of {} are not one bit for each validator", what())
        })?;
        let keys = Vec::from_iter(self.signers_in(tenure).map(|member| member.key));
        let is_true = scheme.verify(&self.claim.digest(genesis_hash), &keys, &Signature(self.signature.0));
        is_true.then_some(()).ok_or_else(|| ProofError::FalseSignature(what()))
    }
}
