//! Runs one message in a sandbox, with or without a tracer.

use std::any::Any;

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{TxEnvelope, TxType};
use alloy_primitives::{Address, TxKind, U256};
use revm::context::TxEnv;
use revm::context::result::ResultAndState;
use revm::{ExecuteEvm, InspectEvm};

use super::probe::{Appetite, Probe, Tracer};
use super::{Sandbox, SandboxError};
use crate::execute::{self, Charge};
use crate::{CALL_GAS_CAP, CallOptions, CallRequest, ExecutedTransaction, LedgerError, Refusal, evm};

/// What a sandbox can run.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Message<'a> {
    /// A transaction of the sandbox's block, at its turn.
    Executed(&'a ExecutedTransaction),
    /// A transaction that runs as it would in a block.
    Signed(&'a Recovered<TxEnvelope>),
    /// It needs no nonce, fee or funds, and anyone may send it.
    Call(&'a CallRequest, &'a CallOptions),
}

/// A message that has run, and whose changes are not kept yet.
pub(super) struct Run {
    pub message: TxEnv,
    pub outcome: ResultAndState,
    /// What its receipt would have.
    pub gas_used: u64,
    /// The part of a call's lent fee that has come back to its sender.
    unspent_loan: U256,
}

impl Sandbox<'_> {
    /// Runs `message`, and keeps what it does. Returns why it failed, if it did.
    pub fn run(&mut self, message: Message<'_>) -> Result<Option<SandboxError>, SandboxError> {
        let (run, ()) = self.attempt(message, |this, message| Ok((this.transact(message)?, ())))?;
        let failure = SandboxError::of_result(&run.outcome.result, run.message.gas_limit);
        self.keep(run)?;
        Ok(failure)
    }

    /// The state stays as `message` found it, but that a call's sender has been lent what it needs.
    pub(super) fn attempt<T>(
        &mut self,
        message: Message<'_>,
        execute: impl FnOnce(&mut Self, TxEnv) -> Result<(ResultAndState, T), SandboxError>,
    ) -> Result<(Run, T), SandboxError> {
        match message {
            Message::Executed(executed) => {
                let number = executed.block_number;
                let differs =
                    || LedgerError::Damaged(format!("block {number} does not execute as it did")).into();
                match self.attempt(Message::Signed(&executed.transaction), execute) {
                    Ok((run, _)) if run.gas_used != executed.gas_used => Err(differs()),
                    Err(SandboxError::Invalid(..)) => Err(differs()),
                    run => run,
                }
            }
            Message::Signed(transaction) => {
                let message = execute::environment(transaction, transaction.signer());
                self.check_type(!message.authorization_list.is_empty())?;
                self.check_as_in_a_block(message.caller, message.kind)?;
                let (mut outcome, seen) = execute(self, message.clone())?;
                let charge = Charge::of(transaction, outcome.result.tx_gas_used(), &self.rules);
                if let Some(sender) = outcome.state.get_mut(&message.caller) {
                    sender.info.balance = sender.info.balance.saturating_sub(charge.extra_fee);
                }
                if let Some(proposer) = outcome.state.get_mut(&self.header.beneficiary) {
                    proposer.info.balance = proposer.info.balance.saturating_add(charge.extra_tip);
                }
                Ok((Run { message, outcome, gas_used: charge.gas, unspent_loan: U256::ZERO }, seen))
            }
            Message::Call(request, options) => {
                let message = self.call_message(request, options)?;
                self.check_as_a_call();
                self.lend(&message)?;
                let (outcome, seen) = execute(self, message.clone())?;
                let gas_used = outcome.result.tx_gas_used();
                let unspent_loan = fee(message.gas_limit.saturating_sub(gas_used), &message);
                Ok((Run { message, outcome, gas_used, unspent_loan }, seen))
            }
        }
    }

    pub(super) fn keep(&mut self, run: Run) -> Result<(), LedgerError> {
        self.gas_used += run.outcome.result.tx_gas_used();
        self.state().commit(run.outcome.state)?;
        self.state().update_balance(run.message.caller, |balance| balance.saturating_sub(run.unspent_loan))
    }

    pub(super) fn check_as_in_a_block(&mut self, sender: Address, kind: TxKind) -> Result<(), SandboxError> {
        self.evm.ctx.cfg = evm::limits(&self.rules);
        self.check_permission(sender, kind)
    }

    pub(super) fn check_permission(&mut self, sender: Address, kind: TxKind) -> Result<(), SandboxError> {
        execute::permit(&mut self.evm, self.chain.config(), &self.rules, sender, kind)?
            .map_err(SandboxError::refused)
    }

    pub(super) fn check_as_a_call(&mut self) {
        evm::allow_creation(&mut self.evm, true);
        let checks = &mut self.evm.ctx.cfg;
        checks.disable_nonce_check = true;
        checks.disable_eip3607 = true;
        checks.disable_base_fee = true;
        checks.disable_block_gas_limit = true;
        checks.tx_gas_limit_cap = Some(CALL_GAS_CAP);
    }

    pub(super) fn check_type(&self, has_authorizations: bool) -> Result<(), SandboxError> {
        if has_authorizations && !self.rules.settings.has_revision_2() {
            return Err(SandboxError::refused(Refusal::UnsupportedType(TxType::Eip7702.into())));
        }
        Ok(())
    }

    pub(super) fn call_message(
        &mut self,
        request: &CallRequest,
        options: &CallOptions,
    ) -> Result<TxEnv, SandboxError> {
        self.check_type(!options.authorizations.is_empty())?;
        let tx_type = match (options.authorizations.is_empty(), request.to) {
            (true, _) => TxType::Eip2930,
            (false, Some(_)) => TxType::Eip7702,
            _ => return Err(SandboxError::refused("EIP-7702 transaction cannot be used to create contract")),
        };
        let mut message = TxEnv {
            tx_type: tx_type.into(),
            caller: request.from,
            nonce: self.nonce(request.from)?,
            kind: request.to.into(),
            gas_limit: request.gas.unwrap_or(u64::MAX).min(CALL_GAS_CAP),
            gas_price: request.gas_price,
            value: request.value,
            data: request.input.clone(),
            access_list: request.access_list.clone(),
            chain_id: Some(self.rules.chain_id),
            ..TxEnv::default()
        };
        message.set_recovered_authorization(options.authorizations.clone());
        Ok(message)
    }

    /// The fee is lent on top of the value, so the contract sees the same balance whatever the limit and price.
    /// Returns the sender's own balance.
    pub(super) fn lend(&mut self, message: &TxEnv) -> Result<U256, LedgerError> {
        let own = self.state().account(message.caller)?.unwrap_or_default().balance;
        let funds = own.max(message.value).saturating_add(fee(message.gas_limit, message));
        self.state().update_balance(message.caller, |_| funds).map(|()| own)
    }

    pub(super) fn transact(&mut self, message: TxEnv) -> Result<ResultAndState, SandboxError> {
        self.budget.check()?;
        self.evm.transact(message).map_err(SandboxError::of_evm)
    }

    /// Gives the tracer back with what it has seen.
    pub(super) fn inspect<T: Tracer>(
        &mut self,
        message: TxEnv,
        tracer: T,
        appetite: Appetite,
    ) -> Result<(ResultAndState, T), SandboxError> {
        self.budget.check()?;
        self.evm.inspector = Probe::new(Box::new(tracer), appetite, self.budget.clone());
        let outcome = self.evm.inspect_tx(message);
        let used: Box<dyn Any> = std::mem::take(&mut self.evm.inspector).tracer;
        let tracer = used.downcast().map_err(|_| LedgerError::Evm("it lost the tracer".into()))?;
        self.budget.check()?;
        Ok((outcome.map_err(SandboxError::of_evm)?, *tracer))
    }
}

fn fee(gas: u64, message: &TxEnv) -> U256 {
    U256::from(gas) * U256::from(message.gas_price)
}
