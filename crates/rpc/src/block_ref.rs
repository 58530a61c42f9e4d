//! The ways to name a block.

use alloy_primitives::B256;
use bcube_ledger::Snapshot;

use super::error::RpcError;
use super::params::{FromParam, Param};
use super::view::NodeView;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum BlockRef {
    /// Also `safe`: an executed block is final.
    #[default]
    Latest,
    /// Blocks are ordered before they execute, so there is no pending state. Nonces and calls add their sender's
    /// pooled transactions to the head.
    Pending,
    /// The same as `Latest`, unless the operator asks for a proof.
    Finalized,
    Number(u64),
    Hash(B256),
}

impl BlockRef {
    /// Replaces `Finalized` with what it means on this node now.
    pub(crate) fn on(self, node: &dyn NodeView) -> Self {
        match self {
            Self::Finalized if node.finalizes_by_proof() => {
                Self::Number(node.finality().proven_block.unwrap_or(0))
            }
            Self::Finalized => Self::Latest,
            other => other,
        }
    }

    /// The block's number, if `chain` has it.
    pub(crate) fn find(self, chain: &Snapshot, node: &dyn NodeView) -> Result<Option<u64>, RpcError> {
        Ok(match self.on(node) {
            // A proof may be of a block that is newer than `chain`.
            Self::Number(number) if self == Self::Finalized => Some(number.min(chain.head()?.number)),
            Self::Latest | Self::Pending | Self::Finalized => Some(chain.head()?.number),
            Self::Number(number) => (number <= chain.head()?.number).then_some(number),
            Self::Hash(hash) => chain.block_number(hash)?,
        })
    }

    /// For methods that can't answer `null`.
    pub(crate) fn require(self, chain: &Snapshot, node: &dyn NodeView) -> Result<u64, RpcError> {
        if let Some(number) = self.find(chain, node)? {
            return Ok(number);
        }
        Err(RpcError::UnknownBlock(match self {
            Self::Hash(hash) => format!("no block has the hash {hash}"),
            _ => format!("the newest block is {}", chain.head()?.number),
        }))
    }

    fn number_or_tag(param: &Param<'_>) -> Option<Self> {
        match param.parse::<String>().as_deref() {
            Some("latest" | "safe") => Some(Self::Latest),
            Some("finalized") => Some(Self::Finalized),
            Some("pending") => Some(Self::Pending),
            Some("earliest") => Some(Self::Number(0)),
            _ => param.quantity()?.try_into().ok().map(Self::Number),
        }
    }
}

impl FromParam for BlockRef {
    fn from_param(param: &Param<'_>) -> Result<Self, RpcError> {
        const NUMBER_OR_TAG: &str =
            "a hex number such as \"0x1a\", or one of latest, safe, finalized, pending and earliest";
        let Ok(fields) = param.fields() else {
            let block = B256::from_param(param).map(Self::Hash).ok().or_else(|| Self::number_or_tag(param));
            return block.ok_or_else(|| param.expected(format_args!("a block hash, {NUMBER_OR_TAG}")));
        };
        // EIP-1898. Its `requireCanonical` always holds, as the node keeps no other branch.
        let number = fields.get("blockNumber");
        match (number.is_given(), fields.get("blockHash").optional()?) {
            (true, None) => Self::number_or_tag(&number).ok_or_else(|| number.expected(NUMBER_OR_TAG)),
            (false, Some(hash)) => Ok(Self::Hash(hash)),
            _ => Err(param.invalid("give exactly one of `blockNumber` and `blockHash`")),
        }
    }
}
