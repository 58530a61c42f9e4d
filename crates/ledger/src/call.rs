//! Runs a message against a block's state, and keeps nothing.

use alloy_eips::eip2930::AccessList;
use alloy_eips::eip7702::RecoveredAuthorization;
use alloy_primitives::{Address, Bytes, U256};

use crate::{Budget, LedgerError, SandboxError, Snapshot};

/// The most gas that a call may use.
pub const CALL_GAS_CAP: u64 = 50_000_000;
const USUAL_WAIT_SECONDS: u64 = 60;

/// An unsigned message. It needs no nonce, fee or funds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CallRequest {
    /// Any address, even one with code.
    pub from: Address,
    /// `None` deploys `input`.
    pub to: Option<Address>,
    /// Lowered to the cap, which is also the default.
    pub gas: Option<u64>,
    /// What `GASPRICE` reads. Nothing is charged.
    pub gas_price: u128,
    /// In wei. A sender that has less is lent the rest.
    pub value: U256,
    /// The calldata, or the init code of a deployment.
    pub input: Bytes,
    /// The addresses and storage keys that start warm (EIP-2930).
    pub access_list: AccessList,
}

/// What a message may have beside its [`CallRequest`]. Start from the default.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CallOptions {
    /// The delegations that are made before it runs (EIP-7702).
    pub authorizations: Vec<RecoveredAuthorization>,
}

/// Why a call or an estimate has no output.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    /// With the bytes that the contract reverted with.
    #[error("execution reverted")]
    Reverted(Bytes),
    /// With the gas limit that was not enough.
    #[error("out of gas: gas required exceeds allowance ({0})")]
    OutOfGas(u64),
    /// The message could not start, or the EVM halted.
    #[error("{0}")]
    Failed(String),
    /// The block is unknown, or the state could not be read.
    #[error(transparent)]
    Ledger(#[from] LedgerError),
}

impl Snapshot {
    /// The output of `request`, run on the state after block `number`.
    pub fn call(&self, request: &CallRequest, number: u64) -> Result<Bytes, CallError> {
        self.call_with(request, &CallOptions::default(), number)
    }

    /// As [`call`](Self::call). Anyone may read, so the chain's permissions don't apply.
    pub fn call_with(
        &self,
        request: &CallRequest,
        options: &CallOptions,
        number: u64,
    ) -> Result<Bytes, CallError> {
        Ok(self.sandbox(number, &Budget::default())?.call(request, options)?)
    }

    /// A gas limit with which `request` succeeds after block `number`, within 1/64 of the least. After the head,
    /// that holds for the next blocks, whose time is reckoned from the head's.
    pub fn estimate_gas(&self, request: &CallRequest, number: u64) -> Result<u64, CallError> {
        self.estimate_gas_with(request, &CallOptions::default(), number)
    }

    /// As [`estimate_gas`](Self::estimate_gas). It is for a transaction, so the chain's permissions apply.
    pub fn estimate_gas_with(
        &self,
        request: &CallRequest,
        options: &CallOptions,
        number: u64,
    ) -> Result<u64, CallError> {
        let (mut sandbox, head) = (self.sandbox(number, &Budget::default())?, self.head()?);
        if number < head.number {
            return Ok(sandbox.estimate_gas(request, options, None)?);
        }
        sandbox.begin_block(self.next_slot()?, head.timestamp)?;
        Ok(sandbox.estimate_gas(request, options, Some(USUAL_WAIT_SECONDS))?)
    }
}

impl From<SandboxError> for CallError {
    fn from(error: SandboxError) -> Self {
        match error {
            SandboxError::Reverted(output) => Self::Reverted(output),
            SandboxError::OutOfGas(gas) => Self::OutOfGas(gas),
            SandboxError::Ledger(error) => Self::Ledger(error),
            error => Self::Failed(error.to_string()),
        }
    }
}
