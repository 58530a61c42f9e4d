//! Runs a message against a block's state, and keeps nothing.

use alloy_consensus::TxType;
use alloy_eips::eip2930::AccessList;
use alloy_eips::eip7702::RecoveredAuthorization;
use alloy_primitives::{Address, Bytes, U256};
use revm::ExecuteEvm;
use revm::context::TxEnv;
use revm::context::result::{EVMError, ExecutionResult, HaltReason, InvalidTransaction};

use crate::evm::{self, Evm};
use crate::fork::PAYMENT_GAS;
use crate::rules::Rules;
use crate::{LedgerError, Refusal, Snapshot, execute, slot_of};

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
        let gas = request.gas.unwrap_or(u64::MAX).min(CALL_GAS_CAP);
        Ok(PreparedCall::new(self, request, options, number)?.run(gas)?.into_output().unwrap_or_default())
    }

    /// A gas limit with which `request` succeeds after block `number`, within 1/64 of the least.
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
        let mut call = PreparedCall::new(self, request, options, number)?;
        execute::permit(&mut call.evm, self.config(), &call.rules, request.from, request.to.into())?
            .map_err(CallError::Failed)?;
        // As in geth, a limit that nothing could run with, such as 0, means that none was given.
        let limit = request.gas.filter(|gas| *gas >= PAYMENT_GAS);
        let mut enough = limit.unwrap_or(u64::MAX).min(call.rules.transaction_gas_cap());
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
    rules: Rules,
    message: TxEnv,
    /// The sender's, raised to the message's value.
    balance: U256,
}

impl PreparedCall {
    fn new(
        snapshot: &Snapshot,
        request: &CallRequest,
        options: &CallOptions,
        number: u64,
    ) -> Result<Self, CallError> {
        let (config, state, header) =
            (snapshot.config(), snapshot.state(number)?, snapshot.existing_header(number)?);
        let rules = Rules::at(config, &state, slot_of(&header).unwrap_or(0))?;
        let tx_type = match (options.authorizations.is_empty(), request.to) {
            (true, _) => TxType::Eip2930,
            _ if !rules.settings.has_revision_2() => {
                return Err(CallError::Failed(Refusal::UnsupportedType(TxType::Eip7702.into()).to_string()));
            }
            (_, None) => {
                return Err(CallError::Failed(
                    "EIP-7702 transaction cannot be used to create contract".into(),
                ));
            }
            _ => TxType::Eip7702,
        };
        let balance = snapshot.account(request.from, number)?.balance.max(request.value);
        let mut evm =
            evm::new(config, &rules, &header, evm::Overlay::new(state), snapshot.epoch_start(&rules)?);
        let checks = &mut evm.ctx.cfg;
        checks.disable_nonce_check = true;
        checks.disable_eip3607 = true;
        checks.disable_base_fee = true;
        checks.disable_block_gas_limit = true;
        checks.tx_gas_limit_cap = Some(CALL_GAS_CAP);
        let mut message = TxEnv {
            tx_type: tx_type.into(),
            caller: request.from,
            kind: request.to.into(),
            gas_price: request.gas_price,
            value: request.value,
            data: request.input.clone(),
            access_list: request.access_list.clone(),
            chain_id: Some(snapshot.config().chain_id),
            ..TxEnv::default()
        };
        message.set_recovered_authorization(options.authorizations.clone());
        Ok(Self { evm, rules, message, balance })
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
