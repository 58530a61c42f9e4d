//! `eth_simulateV1`: blocks of calls, each on what the earlier ones have left.

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{SignableTransaction, TxEnvelope};
use alloy_primitives::{B256, Bytes, Signature, U64, U256};
use alloy_rpc_types_eth::{Block, Log};
use bcube_ledger::{
    CALL_GAS_CAP, ExecutedTransaction, Invalidity, Sandbox, SandboxError, SimulatedCall, SimulationOptions,
    slot_of,
};
use jsonrpsee::types::ErrorObjectOwned;
use serde::Serialize;

use super::fill::{Defaults, complete};
use super::message::Unsigned;
use super::overrides::Overrides;
use super::{Context, Params, Result};
use crate::convert;
use crate::error::RpcError;
use crate::limits::MAX_SIMULATED_BLOCKS;
use crate::params::{Param, positional};

/// The codes of `ethereum/execution-apis`.
const HALTED: i32 = -32015;
const NUMBER_OUT_OF_ORDER: i32 = -38020;
const TIME_OUT_OF_ORDER: i32 = -38021;
const PAST_A_LIMIT: i32 = -38026;

const PAYMENT_GAS: u64 = 21_000;

#[derive(Serialize)]
pub(super) struct SimulatedBlock {
    #[serde(flatten)]
    block: Block,
    calls: Vec<CallResult>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct CallResult {
    status: U64,
    return_data: Bytes,
    gas_used: U64,
    max_used_gas: U64,
    logs: Vec<Log>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<ErrorObjectOwned>,
}

struct Simulation<'a> {
    context: &'a Context,
    sandbox: Sandbox<'a>,
    options: SimulationOptions,
    returns_transactions: bool,
    blocks: Vec<SimulatedBlock>,
}

pub(super) fn simulate(context: &Context, params: Params<'_>) -> Result<Vec<SimulatedBlock>> {
    let ([payload, block], session) = (positional(params, ["payload", "block"])?, context.session()?);
    let (fields, mut options) = (payload.fields()?, SimulationOptions::default());
    options.validates = fields.get("validation").or_default()?;
    options.logs_transfers = fields.get("traceTransfers").or_default()?;
    let mut simulation = Simulation {
        context,
        sandbox: session.chain.sandbox(session.number(block.or_default()?)?, &session.budget)?,
        options,
        returns_transactions: fields.get("returnFullTransactions").or_default()?,
        blocks: Vec::new(),
    };
    for block in fields.get("blockStateCalls").items()? {
        let fields = block.fields()?;
        let overrides = Overrides::read(&fields.get("stateOverrides"), &fields.get("blockOverrides"))?;
        let last = simulation.sandbox.header().number;
        let number = overrides.block.number.map_or(last + 1, |number| number.saturating_to());
        if number <= last {
            return Err(coded(
                NUMBER_OUT_OF_ORDER,
                format!("block numbers must be in order: {number} <= {last}"),
            ));
        }
        for _ in last + 1..number {
            simulation.add_block(&Overrides::default(), &[])?;
        }
        simulation.add_block(&overrides, &fields.get("calls").items_or_none()?)?;
    }
    Ok(simulation.blocks)
}

impl Simulation<'_> {
    fn add_block(&mut self, overrides: &Overrides, calls: &[Param<'_>]) -> Result<()> {
        if self.blocks.len() as u64 == MAX_SIMULATED_BLOCKS {
            return Err(coded(PAST_A_LIMIT, format!("too many blocks: the limit is {MAX_SIMULATED_BLOCKS}")));
        }
        let (parent, mut block) = (self.sandbox.header().clone(), overrides.block.clone());
        let time = block.time.unwrap_or(parent.timestamp.saturating_add(1));
        if time < parent.timestamp {
            let problem = format!("block timestamps must be in order: {time} < {}", parent.timestamp);
            return Err(coded(TIME_OUT_OF_ORDER, problem));
        }
        self.sandbox.begin_block(slot_of(&parent).map_or(0, |slot| slot + 1), time)?;
        block.gas_limit.get_or_insert(parent.gas_limit);
        block.random.get_or_insert(B256::ZERO);
        block.base_fee = block.base_fee.or((!self.options.validates).then_some(U256::ZERO));
        self.sandbox.override_block(&block);
        self.sandbox.override_state(&overrides.state)?;

        let calls = calls.iter().map(|call| self.add_call(call)).collect::<Result<Vec<_>>>()?;
        let (block, mut log_indices) = (self.sandbox.end_block(), 0..);
        let calls = calls.into_iter().zip(&block.transactions);
        let calls = calls.map(|(call, executed)| CallResult::new(call, executed, &mut log_indices)).collect();
        self.blocks.push(SimulatedBlock { calls, block: convert::block(block, self.returns_transactions) });
        Ok(())
    }

    fn add_call(&mut self, call: &Param<'_>) -> Result<SimulatedCall> {
        let fields = call.fields()?;
        let mut call = Unsigned::read(&fields, &self.context.ledger)?;
        let (sender, allowed) = (call.request.from, CALL_GAS_CAP.saturating_sub(self.sandbox.gas_used()));
        if allowed < PAYMENT_GAS {
            return Err(coded(
                PAST_A_LIMIT,
                format!("the calls are past the limit of {CALL_GAS_CAP} gas between them"),
            ));
        }
        call.request.gas = call.request.gas.map(|gas| gas.min(allowed));
        let gas = self.sandbox.gas_left(self.options).min(allowed);
        let defaults = Defaults { nonce: self.sandbox.nonce(sender)?, gas, base_fee: 0, tip: 0 };
        let unsigned = complete(self.context, &fields, call, &defaults)?;
        let transaction =
            TxEnvelope::from(unsigned.into_signed(Signature::new(U256::ZERO, U256::ZERO, false)));
        self.sandbox.simulate(Recovered::new_unchecked(transaction, sender), self.options).map_err(|error| {
            let code = match error {
                SandboxError::Invalid(Invalidity::NonceTooLow, _) => -38010,
                SandboxError::Invalid(Invalidity::NonceTooHigh, _) => -38011,
                SandboxError::Invalid(Invalidity::FeeCapTooLow, _) => -38012,
                SandboxError::Invalid(Invalidity::IntrinsicGas, _) => -38013,
                SandboxError::Invalid(Invalidity::InsufficientFunds, _) => -38014,
                SandboxError::Invalid(Invalidity::BlockGasLimit, _) => -38015,
                SandboxError::Invalid(Invalidity::InitCodeSize, _) => -38025,
                error => return error.into(),
            };
            coded(code, error.to_string())
        })
    }
}

impl CallResult {
    fn new(
        call: SimulatedCall,
        executed: &ExecutedTransaction,
        log_indices: &mut impl Iterator<Item = u64>,
    ) -> Self {
        let log = |inner| convert::log_of(executed, inner, log_indices.next());
        let error = call.failure.map(|failure| match failure {
            SandboxError::Reverted(output) => RpcError::Reverted(output),
            SandboxError::OutOfGas(_) => coded(HALTED, "vm execution error: out of gas".into()),
            failure => coded(HALTED, format!("vm execution error: {failure}")),
        });
        Self {
            status: U64::from(error.is_none()),
            return_data: call.output,
            gas_used: U64::from(call.gas_used),
            max_used_gas: U64::from(call.peak_gas),
            logs: call.logs.into_iter().map(log).collect(),
            error: error.map(Into::into),
        }
    }
}

fn coded(code: i32, message: String) -> RpcError {
    RpcError::Coded { code, message, data: None }
}
