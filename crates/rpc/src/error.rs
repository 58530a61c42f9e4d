//! Why a request failed, and the JSON-RPC code that clients expect for each cause.

use alloy_primitives::Bytes;
use alloy_sol_types::{Panic, Revert, SolError};
use bcube_ledger::{LedgerError, Refusal, SandboxError};
use bcube_replica::NodeError;
use jsonrpsee::types::ErrorObjectOwned;
use serde_json::{Value, json};

#[derive(Debug, thiserror::Error)]
pub(super) enum RpcError {
    #[error("{0}")]
    InvalidRequest(String),
    #[error("{0}")]
    InvalidParams(String),
    /// The method exists, but not on this kind of connection.
    #[error("{0}")]
    Unavailable(String),
    /// Clients match on geth's first words to learn that a node is behind.
    #[error("header not found: {0}")]
    UnknownBlock(String),
    /// A transaction that the pool refused, or a call that could not finish.
    #[error("{0}")]
    Rejected(String),
    #[error("execution reverted{}", revert_reason(.0).map(|reason| format!(": {reason}")).unwrap_or_default())]
    Reverted(Bytes),
    #[error("{0}")]
    Limit(String),
    /// With a code that its method's specification fixes.
    #[error("{message}")]
    Coded { code: i32, message: String, data: Option<Value> },
    /// The node's fault, not the client's.
    #[error("{0}")]
    Internal(String),
}

impl RpcError {
    /// The whole reply to a request that was refused before its `id` was read.
    pub(crate) fn into_reply(self) -> String {
        json!({"jsonrpc": "2.0", "id": null, "error": ErrorObjectOwned::from(self)}).to_string()
    }
}

impl From<RpcError> for ErrorObjectOwned {
    fn from(error: RpcError) -> Self {
        let (code, data) = match &error {
            RpcError::InvalidRequest(_) => (-32600, None),
            RpcError::Unavailable(_) => (-32601, None),
            RpcError::InvalidParams(_) => (-32602, None),
            RpcError::UnknownBlock(_) | RpcError::Rejected(_) => (-32000, None),
            RpcError::Reverted(output) => (3, Some(json!(output))),
            RpcError::Coded { code, data, .. } => (*code, data.clone()),
            RpcError::Limit(_) => (-32005, None),
            RpcError::Internal(_) => (-32603, None),
        };
        Self::owned(code, error.to_string(), data)
    }
}

impl From<LedgerError> for RpcError {
    fn from(error: LedgerError) -> Self {
        match error.is_pruned() {
            // geth's code.
            true => Self::Coded { code: 4444, message: error.to_string(), data: None },
            false => Self::Internal(error.to_string()),
        }
    }
}

impl From<NodeError> for RpcError {
    fn from(error: NodeError) -> Self {
        match error {
            NodeError::Ledger(error) => error.into(),
            error => Self::Internal(error.to_string()),
        }
    }
}

impl From<Refusal> for RpcError {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Unavailable(cause) => Self::Internal(cause),
            refusal => Self::Rejected(refusal.to_string()),
        }
    }
}

impl From<SandboxError> for RpcError {
    fn from(error: SandboxError) -> Self {
        match error {
            SandboxError::Reverted(output) => Self::Reverted(output),
            SandboxError::BadOption(problem) => Self::InvalidParams(problem),
            SandboxError::TooLarge(_) => Self::Limit(format!(
                "{error}; ask for less, such as one transaction, `onlyTopCall`, `disableStack` or a `limit` of steps"
            )),
            SandboxError::TimedOut => {
                Self::Limit(format!("{error}: the request is past its limit of time; ask for less"))
            }
            SandboxError::Ledger(error) => error.into(),
            error => Self::Rejected(error.to_string()),
        }
    }
}

/// Solidity's `Error(string)` or `Panic(uint256)`. A custom error needs its ABI, which only the client has.
pub(super) fn revert_reason(output: &[u8]) -> Option<String> {
    let text = Revert::abi_decode(output).map(|revert| revert.reason);
    text.or_else(|_| Panic::abi_decode(output).map(|panic| panic.as_geth_str().into_owned())).ok()
}
