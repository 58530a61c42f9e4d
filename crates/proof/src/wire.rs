//! What nodes send each other to make proofs. Nothing here is verified.

use alloy_primitives::{B256, FixedBytes};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use crate::{Attestation, Claim};

/// The most signatures in one message.
pub const MAX_SIGNATURES: usize = 256;
/// The most wants in one.
pub const MAX_WANTS: usize = 8;
/// Stands for the handover in a [`Want`].
pub const HANDOVER: u64 = u64::MAX;
/// Ample for the signatures, or for a bit for each of a million validators.
const MAX_BYTES: usize = 128 << 10;

/// A tag byte, and then the RLP of its content.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// Single signatures.
    Signatures(Signatures),
    /// One by more than two thirds.
    Attestation(Attestation),
    /// Asks for what the neighbour has of these.
    Ask(Vec<Want>),
}

/// Some validators' signatures on one claim.
#[derive(Clone, Debug, PartialEq, Eq, RlpEncodable, RlpDecodable)]
pub struct Signatures {
    /// What they signed.
    pub claim: Claim,
    /// Not yet added up.
    pub singles: Vec<Single>,
}

/// One validator's signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, RlpEncodable, RlpDecodable)]
pub struct Single {
    /// Its id in the validator contract.
    pub validator: u32,
    /// A compressed point.
    pub signature: FixedBytes<96>,
}

/// An attestation that a node lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, RlpEncodable, RlpDecodable)]
pub struct Want {
    /// The id of its tenure.
    pub tenure: B256,
    /// It should prove this block, or be the [`HANDOVER`].
    pub block: u64,
}

impl Message {
    /// What goes into a packet.
    pub fn encode(&self) -> Vec<u8> {
        let (tag, content) = match self {
            Message::Signatures(signatures) => (0, alloy_rlp::encode(signatures)),
            Message::Attestation(attestation) => (1, alloy_rlp::encode(attestation)),
            Message::Ask(wants) => (2, alloy_rlp::encode(wants)),
        };
        [&[tag], &content[..]].concat()
    }

    /// Refuses trailing bytes, and what is past a limit.
    pub fn decode(bytes: &[u8]) -> alloy_rlp::Result<Self> {
        const TOO_LONG: alloy_rlp::Error = alloy_rlp::Error::Custom("it is too long");
        let message = match bytes {
            _ if bytes.len() > MAX_BYTES => return Err(TOO_LONG),
            [0, content @ ..] => Message::Signatures(alloy_rlp::decode_exact(content)?),
            [1, content @ ..] => Message::Attestation(alloy_rlp::decode_exact(content)?),
            [2, content @ ..] => Message::Ask(alloy_rlp::decode_exact(content)?),
            _ => return Err(alloy_rlp::Error::Custom("its tag is unknown")),
        };
        match &message {
            Message::Signatures(signatures) if signatures.singles.len() > MAX_SIGNATURES => Err(TOO_LONG),
            Message::Ask(wants) if wants.len() > MAX_WANTS => Err(TOO_LONG),
            _ => Ok(message),
        }
    }
}
