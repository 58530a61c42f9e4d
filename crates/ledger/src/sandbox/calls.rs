//! Calls, estimates and access lists. None of them changes the sandbox's state.

use alloy_eips::eip2930::AccessListResult;
use alloy_primitives::{Address, Bytes, U256, keccak256};
use revm::context::TxEnv;
use revm::context::result::ExecutionResult;
use revm_inspectors::access_list::AccessListInspector;

use super::probe::Appetite;
use super::{Sandbox, SandboxError};
use crate::fork::PAYMENT_GAS;
use crate::{CallOptions, CallRequest, evm};

/// A list changes what gas is left, and so perhaps what a contract reads.
const MOST_ACCESS_LIST_RUNS: usize = 16;

impl Sandbox<'_> {
    /// The output of `request`. Anyone may read, so the chain's permissions don't apply.
    pub fn call(&mut self, request: &CallRequest, options: &CallOptions) -> Result<Bytes, SandboxError> {
        let message = self.call_message(request, options)?;
        self.check_as_a_call();
        Ok(self.succeed(&message, message.gas_limit)?.into_output().unwrap_or_default())
    }

    /// A gas limit with which `request` succeeds, within 1/64 of the least. The chain's permissions apply.
    ///
    /// With `wait_seconds`, it is also enough in a block of the next second, and in one that comes so much later, unless
    /// the message fails there whatever its gas. Contracts such as Uniswap's do more work when time has passed.
    pub fn estimate_gas(
        &mut self,
        request: &CallRequest,
        options: &CallOptions,
        wait_seconds: Option<u64>,
    ) -> Result<u64, SandboxError> {
        let message = self.call_message(request, options)?;
        self.check_as_a_call();
        self.check_permission(request.from, request.to.into())?;
        // As in geth, a limit that nothing could run with, such as 0, means that none was given.
        let limit = request.gas.filter(|gas| *gas >= PAYMENT_GAS);
        let most = limit.unwrap_or(u64::MAX).min(self.rules.transaction_gas_cap());
        let mut enough = self.least_gas(&message, most)?;

        let (first, overrides) = (self.header.clone(), self.overrides.clone());
        for (blocks, seconds) in wait_seconds.into_iter().flat_map(|wait| [(1, 1), (2, wait)]) {
            self.header.number = first.number.saturating_add(blocks);
            self.header.timestamp = first.timestamp.saturating_add(seconds);
            self.header.mix_hash = keccak256(self.header.mix_hash);
            // The proposer's account is cheap to touch, and a later one may be anybody's.
            self.header.beneficiary = Address::from_word(self.header.mix_hash);
            self.override_block(&overrides);
            if unless_failed(self.succeed(&message, enough))?.is_none() {
                enough = enough.max(unless_failed(self.least_gas(&message, most))?.unwrap_or(0));
            }
        }
        self.evm.ctx.block = evm::block_environment(&first);
        self.header = first;
        self.override_block(&overrides);
        Ok(enough)
    }

    /// The accounts and storage slots that `request` touches, and the gas that it uses with that list.
    pub fn access_list(
        &mut self,
        request: &CallRequest,
        options: &CallOptions,
    ) -> Result<AccessListResult, SandboxError> {
        let (mut message, mut runs) = (self.call_message(request, options)?, 0);
        self.check_as_a_call();
        loop {
            let tracer = AccessListInspector::new(message.access_list.clone());
            let (outcome, tracer) = self.on_loan(message.clone(), |this, message| {
                this.inspect(message, tracer, Appetite::default())
            })?;
            let access_list = tracer.into_access_list();
            runs += 1;
            if access_list == message.access_list || runs == MOST_ACCESS_LIST_RUNS {
                let error =
                    SandboxError::of_result(&outcome.result, message.gas_limit).map(|it| it.to_string());
                let gas_used = U256::from(outcome.result.tx_gas_used());
                return Ok(AccessListResult { access_list: message.access_list, gas_used, error });
            }
            message.access_list = access_list;
        }
    }

    fn least_gas(&mut self, message: &TxEnv, most: u64) -> Result<u64, SandboxError> {
        let gas = *self.succeed(message, most)?.gas();
        let spent = gas.total_gas_spent().max(gas.floor_gas());
        let (mut too_little, mut enough) = (spent.saturating_sub(1), most);
        // Most messages need just what they spend, or that and the 1/64 that a nested call holds back.
        let mut guesses = [spent, (spent + 2_300) * 64 / 63].into_iter();
        while enough.saturating_sub(too_little) > enough / 64 {
            let guess = guesses.next().unwrap_or(too_little.midpoint(enough).min(too_little * 2)).min(enough);
            match unless_failed(self.succeed(message, guess))? {
                Some(_) => enough = guess,
                None => too_little = guess,
            }
        }
        Ok(enough)
    }

    /// Returns a result only if it is a success.
    fn succeed(&mut self, message: &TxEnv, gas_limit: u64) -> Result<ExecutionResult, SandboxError> {
        let result = self.on_loan(TxEnv { gas_limit, ..message.clone() }, Self::transact)?.result;
        SandboxError::of_result(&result, gas_limit).map_or(Ok(result), Err)
    }

    fn on_loan<T>(
        &mut self,
        message: TxEnv,
        execute: impl FnOnce(&mut Self, TxEnv) -> Result<T, SandboxError>,
    ) -> Result<T, SandboxError> {
        let (sender, balance) = (message.caller, self.lend(&message)?);
        let outcome = execute(self, message);
        self.state().update_balance(sender, |_| balance)?;
        outcome
    }
}

/// `None` if the message is to blame, and an error if the node or its budget is.
fn unless_failed<T>(outcome: Result<T, SandboxError>) -> Result<Option<T>, SandboxError> {
    match outcome {
        Err(error @ (SandboxError::Ledger(_) | SandboxError::TimedOut | SandboxError::TooLarge(_))) => {
            Err(error)
        }
        outcome => Ok(outcome.ok()),
    }
}
