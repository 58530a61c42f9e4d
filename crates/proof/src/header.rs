//! The fields of an Ethereum header that proofs need.

use alloy_primitives::{B256, Bytes, keccak256};
use alloy_rlp::{Decodable, PayloadView};

use crate::error::{ProofError, Result, check_count, ensure};
use crate::{Claim, MAX_HEADERS};

/// A part of a block's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are Ethereum's, but for the slot")]
pub struct Header {
    pub hash: B256,
    pub parent_hash: B256,
    pub state_root: B256,
    pub transactions_root: B256,
    pub receipts_root: B256,
    pub number: u64,
    pub timestamp: u64,
    /// The one in which the block was proposed.
    pub slot: u64,
}

impl Header {
    /// Reads the RLP of any block's header but block 0's.
    pub fn decode(bytes: &[u8]) -> alloy_rlp::Result<Self> {
        fn field<T: Decodable>(fields: &[&[u8]], place: usize) -> alloy_rlp::Result<T> {
            alloy_rlp::decode_exact(fields.get(place).ok_or(alloy_rlp::Error::InputTooShort)?)
        }
        let PayloadView::List(fields) = alloy_rlp::Header::decode_raw(&mut &*bytes)? else {
            return Err(alloy_rlp::Error::UnexpectedString);
        };
        Ok(Self {
            hash: keccak256(bytes),
            parent_hash: field(&fields, 0)?,
            state_root: field(&fields, 3)?,
            transactions_root: field(&fields, 4)?,
            receipts_root: field(&fields, 5)?,
            number: field(&fields, 8)?,
            timestamp: field(&fields, 11)?,
            slot: u64::from_be_bytes(field(&fields, 12)?),
        })
    }

    /// The first of `headers`, which must be consecutive and end with the claim's block.
    pub(crate) fn first_of(headers: &[Bytes], claim: &Claim) -> Result<Self> {
        check_count("headers", headers.len(), MAX_HEADERS)?;
        let (mut first, mut hash) = (None, claim.hash);
        for (back, bytes) in (0..).zip(headers.iter().rev()) {
            let wrong =
                || format!("the headers do not lead to block {}: one is changed or missing", claim.block);
            // The hash comes first, so that only what was signed is parsed.
            ensure(keccak256(bytes) == hash, wrong)?;
            let header = Self::decode(bytes).map_err(|error| {
                ProofError::Inconsistent(format!("block {hash} has no valid header: {error}"))
            })?;
            ensure(Some(header.number) == claim.block.checked_sub(back), wrong)?;
            (first, hash) = (Some(header), header.parent_hash);
        }
        first.ok_or_else(|| ProofError::Inconsistent("it has no header".into()))
    }
}
