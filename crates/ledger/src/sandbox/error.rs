//! Why a message in a sandbox has no result.

use alloy_primitives::Bytes;
use revm::context::result::{EVMError, ExecutionResult, HaltReason, InvalidTransaction};

use crate::LedgerError;

/// Why a message failed, or did not run to its end.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SandboxError {
    /// With the bytes that the contract reverted with.
    #[error("execution reverted")]
    Reverted(Bytes),
    /// With the gas limit that was not enough.
    #[error("out of gas: gas required exceeds allowance ({0})")]
    OutOfGas(u64),
    /// The EVM stopped for another reason, such as an invalid opcode.
    #[error("execution halted: {0}")]
    Halted(String),
    /// It could not start. The text has geth's words.
    #[error("{1}")]
    Invalid(Invalidity, String),
    /// A tracer's options or an override can't be followed.
    #[error("{0}")]
    BadOption(String),
    /// With the [`Budget`](crate::Budget)'s limit.
    #[error("the result is larger than the limit of {0} bytes")]
    TooLarge(usize),
    /// The [`Budget`](crate::Budget)'s time is up.
    #[error("execution timeout")]
    TimedOut,
    /// The block is unknown, the state could not be read, or a block does not execute as it did.
    #[error(transparent)]
    Ledger(#[from] LedgerError),
}

/// The kinds of invalid message that `eth_simulateV1` tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the names are those of the errors")]
pub enum Invalidity {
    NonceTooLow,
    NonceTooHigh,
    FeeCapTooLow,
    IntrinsicGas,
    InsufficientFunds,
    BlockGasLimit,
    InitCodeSize,
    Other,
}

impl SandboxError {
    pub(super) fn refused(why: impl ToString) -> Self {
        Self::Invalid(Invalidity::Other, why.to_string())
    }

    /// `None` for a success.
    pub(super) fn of_result(result: &ExecutionResult, gas_limit: u64) -> Option<Self> {
        match result {
            ExecutionResult::Success { .. } => None,
            ExecutionResult::Revert { output, .. } => Some(Self::Reverted(output.clone())),
            ExecutionResult::Halt { reason: HaltReason::OutOfGas(_), .. } => Some(Self::OutOfGas(gas_limit)),
            ExecutionResult::Halt { reason, .. } => Some(Self::Halted(reason.to_string())),
        }
    }

    pub(super) fn of_evm(error: EVMError<LedgerError>) -> Self {
        use InvalidTransaction as Fault;
        let (kind, text) = match error {
            EVMError::Database(error) => return error.into(),
            EVMError::Transaction(Fault::NonceTooLow { tx, state }) => {
                (Invalidity::NonceTooLow, format!("nonce too low: next nonce {state}, tx nonce {tx}"))
            }
            EVMError::Transaction(Fault::NonceTooHigh { tx, state }) => {
                (Invalidity::NonceTooHigh, format!("nonce too high: next nonce {state}, tx nonce {tx}"))
            }
            EVMError::Transaction(Fault::GasPriceLessThanBasefee) => {
                (Invalidity::FeeCapTooLow, "max fee per gas less than block base fee".into())
            }
            EVMError::Transaction(
                Fault::CallGasCostMoreThanGasLimit { initial_gas: needed, gas_limit }
                | Fault::GasFloorMoreThanGasLimit { gas_floor: needed, gas_limit },
            ) => {
                (Invalidity::IntrinsicGas, format!("intrinsic gas too low: have {gas_limit}, want {needed}"))
            }
            EVMError::Transaction(Fault::LackOfFundForMaxFee { fee, balance }) => (
                Invalidity::InsufficientFunds,
                format!("insufficient funds for gas * price + value: have {balance}, want {fee}"),
            ),
            EVMError::Transaction(Fault::CreateInitCodeSizeLimit) => {
                (Invalidity::InitCodeSize, "max initcode size exceeded".into())
            }
            error => return Self::refused(error),
        };
        Self::Invalid(kind, text)
    }
}
