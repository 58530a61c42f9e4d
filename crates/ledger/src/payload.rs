//! The bytes that a proposer broadcasts: nothing, or a version and then length-prefixed transactions.

use alloy_primitives::Bytes;

use crate::fork::PAYMENT_GAS;
use crate::rules::Rules;

const VERSION: u8 = 1;
pub(crate) const HEADER_BYTES: usize = size_of::<u8>();
pub(crate) const LENGTH_BYTES: usize = size_of::<u32>();

/// Why a payload made an empty block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PayloadFault {
    /// It is longer than the `block_size` in force.
    #[error("the payload is longer than the chain allows")]
    TooLong,
    /// Its first byte is this, and not 1.
    #[error("the payload has the unknown version {0}")]
    UnknownVersion(u8),
    /// It ends inside a length, or inside the entry that follows one.
    #[error("the payload ends inside a transaction")]
    Truncated,
    /// Its gas limits sum past the block's. Every entry counts as at least 21,000 gas.
    #[error("the payload's gas limits sum past the block's")]
    OverGasLimit,
}

pub(crate) fn encode(transactions: &[Bytes]) -> Vec<u8> {
    if transactions.is_empty() {
        return Vec::new();
    }
    let mut payload = vec![VERSION];
    for raw in transactions {
        payload.extend_from_slice(&(raw.len() as u32).to_be_bytes());
        payload.extend_from_slice(raw);
    }
    payload
}

/// The payload's entries, which may or may not be transactions. There are no more than a block has gas for.
pub(crate) fn split<'a>(payload: &'a [u8], rules: &Rules) -> Result<Vec<&'a [u8]>, PayloadFault> {
    if payload.len() > rules.max_payload_bytes() {
        return Err(PayloadFault::TooLong);
    }
    let mut rest = match payload {
        [] => payload,
        [VERSION, rest @ ..] => rest,
        [version, ..] => return Err(PayloadFault::UnknownVersion(*version)),
    };
    let mut entries = Vec::new();
    while !rest.is_empty() {
        if entries.len() as u64 >= rules.gas_limit() / PAYMENT_GAS {
            return Err(PayloadFault::OverGasLimit);
        }
        let (length, tail) = rest.split_first_chunk().ok_or(PayloadFault::Truncated)?;
        let length = u32::from_be_bytes(*length) as usize;
        let (entry, tail) = tail.split_at_checked(length).ok_or(PayloadFault::Truncated)?;
        entries.push(entry);
        rest = tail;
    }
    Ok(entries)
}
