//! Runs a message against a block's state, and keeps nothing.

use alloy_eips::eip2930::AccessList;
use alloy_primitives::{Address, Bytes, U256};
use revm::ExecuteEvm;
use revm::context::TxEnv;
use revm::context::result::{EVMError, ExecutionResult, HaltReason, InvalidTransaction};

use crate::evm::{self, Evm};
use crate::fork::PAYMENT_GAS;
use crate::{LedgerError, Snapshot};

/// The most gas that a call may use.
pub const CALL_GAS_CAP: u64 = 50_000_000;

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
        let gas = request.gas.unwrap_or(u64::MAX).min(CALL_GAS_CAP);
        Ok(PreparedCall::new(self, request, number)?.run(gas)?.into_output().unwrap_or_default())
    }

    /// A gas limit with which `request` succeeds after block `number`, within 1/64 of the least.
    pub fn estimate_gas(&self, request: &CallRequest, number: u64) -> Result<u64, CallError> {
        let mut call = PreparedCall::new(self, request, number)?;
        // As in geth, a limit that nothing could run with, such as 0, means that none was given.
        let limit = request.gas.filter(|gas| *gas >= PAYMENT_GAS);
        let mut enough = limit.unwrap_or(u64::MAX).min(self.config().transaction_gas_cap());
        let gas = *call.run(enough)?.gas();
        let spent = gas.total_gas_spent().max(gas.floor_gas());
        let mut too_little = spent.saturating_sub(1);

        // Most messages need just what they spend, or that and the 1/64 that a nested call holds back.
        let mut guesses = [spent, (spent + 2_300) * 64 / 63].into_iter();
        while enough.saturating_sub(too_little) > enough / 64 {
            let guess = guesses.next().unwrap_or(too_little.midpoint(enough).min(too_little * 2)).min(enough);
            match call.run(guess) {
                Ok(_) => enough = guess,
                Err(CallError::Ledger(error)) => return Err(error.into()),
                Err(_) => too_little = guess,
            }
        }
        Ok(enough)
    }
}

/// One message, ready to run any number of times from the same state.
struct PreparedCall {
    evm: Evm,
    message: TxEnv,
    /// The sender's, raised to the message's value.
    balance: U256,
}

impl PreparedCall {
    fn new(snapshot: &Snapshot, request: &CallRequest, number: u64) -> Result<Self, LedgerError> {
        let state = evm::Overlay::new(snapshot.state(number)?);
        let balance = snapshot.account(request.from, number)?.balance.max(request.value);
        let mut evm = evm::new(snapshot.config(), snapshot.existing_header(number)?.inner(), state);
        let rules = &mut evm.ctx.cfg;
        rules.disable_nonce_check = true;
        rules.disable_eip3607 = true;
        rules.disable_base_fee = true;
        rules.disable_block_gas_limit = true;
        rules.tx_gas_limit_cap = Some(CALL_GAS_CAP);
        let message = TxEnv {
            tx_type: alloy_consensus::TxType::Eip2930.into(),
            caller: request.from,
            kind: request.to.into(),
            gas_price: request.gas_price,
            value: request.value,
            data: request.input.clone(),
            access_list: request.access_list.clone(),
            chain_id: Some(snapshot.config().chain_id),
            ..TxEnv::default()
        };
        Ok(Self { evm, message, balance })
    }

    /// Returns a result only if it is a success.
    fn run(&mut self, gas_limit: u64) -> Result<ExecutionResult, CallError> {
        // The sender is lent the fee, so the contract sees the same balance whatever the limit and price.
        let funds = self.balance.saturating_add(U256::from(gas_limit) * U256::from(self.message.gas_price));
        self.evm.ctx.journaled_state.database.update_balance(self.message.caller, |_| funds)?;
        let outcome = self.evm.transact(TxEnv { gas_limit, ..self.message.clone() });
        match outcome.map(|outcome| outcome.result) {
            Ok(success @ ExecutionResult::Success { .. }) => Ok(success),
            Ok(ExecutionResult::Revert { output, .. }) => Err(CallError::Reverted(output)),
            Ok(ExecutionResult::Halt { reason: HaltReason::OutOfGas(_), .. }) => {
                Err(CallError::OutOfGas(gas_limit))
            }
            Ok(ExecutionResult::Halt { reason, .. }) => {
                Err(CallError::Failed(format!("execution halted: {reason}")))
            }
            Err(EVMError::Transaction(
                InvalidTransaction::CallGasCostMoreThanGasLimit { initial_gas: needed, .. }
                | InvalidTransaction::GasFloorMoreThanGasLimit { gas_floor: needed, .. },
            )) => Err(CallError::Failed(format!("intrinsic gas too low: have {gas_limit}, want {needed}"))),
            Err(EVMError::Database(error)) => Err(error.into()),
            Err(error) => Err(CallError::Failed(error.to_string())),
        }
    }
}
