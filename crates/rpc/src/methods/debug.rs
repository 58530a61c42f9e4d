//! Traces in the shapes of geth's tracers.

use std::time::Duration;

use alloy_rpc_types_trace::geth::{GethDebugTracerType, GethDebugTracingOptions, GethTrace, TraceResult};
use bcube_ledger::Message;
use bcube_spec::input::quantity::Millis;

use super::blocks::Lookup;
use super::message::Unsigned;
use super::overrides::Overrides;
use super::{Context, Params, Result};
use crate::params::{Param, positional};

pub(super) fn transaction(context: &Context, params: Params<'_>) -> Result<GethTrace> {
    let [hash, options] = positional(params, ["transactionHash", "options"])?;
    let (hash, (options, timeout)) = (hash.required()?, read_options(&options)?);
    let session = context.session_within(timeout)?;
    session.replay(&session.executed(hash)?, |sandbox, message| sandbox.trace_as_geth(message, &options))
}

pub(super) fn block<By: Lookup>(context: &Context, params: Params<'_>) -> Result<Vec<TraceResult>> {
    let [block, options] = positional(params, [By::NAME, "options"])?;
    // As in geth, a client's timeout is for each transaction, so only the node's own applies.
    let (block, (options, _), session) = (By::read(&block)?, read_options(&options)?, context.session()?);
    session.replay_block(session.number(block)?, |sandbox, executed| {
        let result = sandbox.trace_as_geth(Message::Executed(executed), &options)?;
        Ok(TraceResult::Success { result, tx_hash: Some(*executed.transaction.tx_hash()) })
    })
}

pub(super) fn call(context: &Context, params: Params<'_>) -> Result<GethTrace> {
    let [transaction, block, options] = positional(params, ["transaction", "block", "options"])?;
    let (call, block) = (Unsigned::read(&transaction.fields()?, &context.ledger)?, block.or_default()?);
    let (fields, (options, timeout)) = (options.fields_or_none()?, read_options(&options)?);
    let overrides = Overrides::read(&fields.get("stateOverrides"), &fields.get("blockOverrides"))?;
    let session = context.session_within(timeout)?;
    let mut sandbox = match fields.get("txIndex").optional()? {
        Some(index) => session.chain.sandbox_before(session.number(block)?, index, &session.budget)?,
        None => session.sandbox(block, Some(&call))?,
    };
    overrides.apply(&mut sandbox)?;
    Ok(sandbox.trace_as_geth(call.message(), &options)?)
}

fn read_options(param: &Param<'_>) -> Result<(GethDebugTracingOptions, Option<Duration>)> {
    let fields = param.fields_or_none()?;
    let options: GethDebugTracingOptions = match param.is_given() {
        true => param
            .parse()
            .ok_or_else(|| param.expected("geth's options, such as {\"tracer\": \"callTracer\"}"))?,
        false => GethDebugTracingOptions::default(),
    };
    if matches!(&options.tracer, Some(GethDebugTracerType::JsTracer(code)) if !code.is_empty()) {
        return Err(fields.get("tracer").expected(
            "callTracer, prestateTracer, 4byteTracer, flatCallTracer, muxTracer, erc7562Tracer, noopTracer, or none for \
             the opcode logger (JavaScript is not supported)",
        ));
    }
    let timeout = options.timeout.as_deref().map(str::parse).transpose();
    let timeout = timeout.map_err(|problem| fields.get("timeout").invalid(problem))?;
    Ok((options, timeout.map(Millis::duration)))
}
