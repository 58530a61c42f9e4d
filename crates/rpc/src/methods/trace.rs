//! Traces in the shapes of Parity's `trace_*` methods. No block has a reward, so no trace does.

use alloy_consensus::TxEnvelope;
use alloy_consensus::transaction::SignerRecoverable;
use alloy_eips::eip2718::Decodable2718;
use alloy_primitives::Bytes;
use alloy_primitives::map::HashSet;
use alloy_rpc_types_trace::filter::TraceFilter;
use alloy_rpc_types_trace::parity::{
    LocalizedTransactionTrace, TraceResults, TraceResultsWithTransactionHash, TraceType,
};
use bcube_ledger::{CALL_GAS_CAP, ExecutedTransaction, Message, Sandbox, SandboxError};

use super::message::Unsigned;
use super::overrides::Overrides;
use super::{Context, Params, Result, internal};
use crate::block_ref::BlockRef;
use crate::limits::MAX_TRACED_BLOCKS;
use crate::params::{Count, Param, positional};

type Traces = Vec<LocalizedTransactionTrace>;

pub(super) fn transaction(context: &Context, params: Params<'_>) -> Result<Option<Traces>> {
    let [hash] = positional(params, ["transactionHash"])?;
    of_hash(context, &hash)
}

pub(super) fn get(context: &Context, params: Params<'_>) -> Result<Option<LocalizedTransactionTrace>> {
    let [hash, path] = positional(params, ["transactionHash", "traceAddress"])?;
    let path: Vec<u64> = path.or_default()?;
    let mut traces = of_hash(context, &hash)?.into_iter().flatten();
    Ok(traces.find(|it| it.trace.trace_address.iter().map(|step| *step as u64).eq(path.iter().copied())))
}

fn of_hash(context: &Context, hash: &Param<'_>) -> Result<Option<Traces>> {
    let session = context.session()?;
    let Some(executed) = session.chain.transaction(hash.required()?)? else { return Ok(None) };
    session.replay(&executed, |sandbox, _| calls_of(sandbox, &executed)).map(Some)
}

pub(super) fn block(context: &Context, params: Params<'_>) -> Result<Option<Traces>> {
    let ([block], session) = (positional(params, ["block"])?, context.session()?);
    let Some(number) = block.or_default::<BlockRef>()?.find(&session.chain, context.node())? else {
        return Ok(None);
    };
    let traces = session.replay_block(number, |sandbox, executed| Ok(calls_of(sandbox, executed)?))?;
    Ok(Some(traces.into_iter().flatten().collect()))
}

pub(super) fn filter(context: &Context, params: Params<'_>) -> Result<Traces> {
    let ([filter], session) = (positional(params, ["filter"])?, context.session()?);
    let fields = filter.fields_or_none()?;
    let end = |name| session.number(fields.either("blockHash", name).or_default()?);
    let (first, last) = (end("fromBlock")?, end("toBlock")?);
    if last.checked_sub(first).is_none_or(|more| more >= MAX_TRACED_BLOCKS) {
        return Err(filter.invalid(format_args!("give a range of 1 to {MAX_TRACED_BLOCKS} blocks")));
    }
    let mode = fields.get("mode");
    let mode = mode
        .is_given()
        .then(|| mode.parse().ok_or_else(|| mode.expected("union or intersection")))
        .transpose()?;
    let matcher = TraceFilter::default()
        .from_address(fields.get("fromAddress").or_default()?)
        .to_address(fields.get("toAddress").or_default()?)
        .mode(mode.unwrap_or_default())
        .matcher();
    let mut unwanted = fields.get("after").optional()?.map_or(0, |Count(count)| count as usize);
    let most = fields.get("count").optional()?.map_or(usize::MAX, |Count(count)| count as usize);

    let (mut found, mut found_bytes) = (Traces::new(), 0);
    for number in first..=last {
        if found.len() >= most {
            break;
        }
        session.replay_block(number, |sandbox, executed| {
            let mut matches = calls_of(sandbox, executed)?;
            matches.retain(|it| matcher.matches(&it.trace));
            unwanted -= matches.drain(..unwanted.min(matches.len())).len();
            matches.truncate(most - found.len());
            for trace in &matches {
                found_bytes += serde_json::to_vec(trace).map_err(internal)?.len();
            }
            session.budget.release_all_but(found_bytes);
            found.extend(matches);
            Ok(())
        })?;
    }
    Ok(found)
}

fn calls_of(
    sandbox: &mut Sandbox<'_>,
    executed: &ExecutedTransaction,
) -> std::result::Result<Traces, SandboxError> {
    let results =
        sandbox.trace_as_parity(Message::Executed(executed), &HashSet::from_iter([TraceType::Trace]))?;
    let localize = |trace| LocalizedTransactionTrace {
        trace,
        block_hash: Some(executed.block_hash),
        block_number: Some(executed.block_number),
        transaction_hash: Some(*executed.transaction.tx_hash()),
        transaction_position: Some(executed.index),
    };
    Ok(results.trace.into_iter().map(localize).collect())
}

pub(super) fn replay_transaction(context: &Context, params: Params<'_>) -> Result<TraceResults> {
    let [hash, kinds] = positional(params, ["transactionHash", "traceTypes"])?;
    let (kinds, session) = (read_kinds(&kinds)?, context.session()?);
    session.replay(&session.executed(hash.required()?)?, |sandbox, message| {
        sandbox.trace_as_parity(message, &kinds)
    })
}

pub(super) fn replay_block(
    context: &Context,
    params: Params<'_>,
) -> Result<Vec<TraceResultsWithTransactionHash>> {
    let [block, kinds] = positional(params, ["block", "traceTypes"])?;
    let (kinds, session) = (read_kinds(&kinds)?, context.session()?);
    session.replay_block(session.number(block.or_default()?)?, |sandbox, executed| {
        let full_trace = sandbox.trace_as_parity(Message::Executed(executed), &kinds)?;
        Ok(TraceResultsWithTransactionHash { full_trace, transaction_hash: *executed.transaction.tx_hash() })
    })
}

pub(super) fn call(context: &Context, params: Params<'_>) -> Result<TraceResults> {
    let [transaction, kinds, block, state, block_overrides] =
        positional(params, ["transaction", "traceTypes", "block", "stateOverrides", "blockOverrides"])?;
    let (call, session) = (Unsigned::read(&transaction.fields()?, &context.ledger)?, context.session()?);
    let mut sandbox = session.sandbox(block.or_default()?, Some(&call))?;
    Overrides::read(&state, &block_overrides)?.apply(&mut sandbox)?;
    Ok(sandbox.trace_as_parity(call.message(), &read_kinds(&kinds)?)?)
}

/// Each call runs on what the earlier ones have left.
pub(super) fn call_many(context: &Context, params: Params<'_>) -> Result<Vec<TraceResults>> {
    let ([calls, block], session) = (positional(params, ["calls", "block"])?, context.session()?);
    let (mut sandbox, mut results) = (session.sandbox(block.or_default()?, None)?, Vec::new());
    for pair in calls.items()? {
        let Ok([transaction, kinds]) = <[_; 2]>::try_from(pair.items()?) else {
            return Err(pair.expected("a transaction and its trace types"));
        };
        let mut call = Unsigned::read(&transaction.fields()?, &context.ledger)?;
        // What the calls store stays in memory, so they share one call's gas.
        call.request.gas =
            Some(call.request.gas.unwrap_or(u64::MAX).min(CALL_GAS_CAP.saturating_sub(sandbox.gas_used())));
        results.push(sandbox.trace_as_parity(call.message(), &read_kinds(&kinds)?)?);
    }
    Ok(results)
}

pub(super) fn raw_transaction(context: &Context, params: Params<'_>) -> Result<TraceResults> {
    let [transaction, kinds, block] = positional(params, ["transaction", "traceTypes", "block"])?;
    let signed = TxEnvelope::decode_2718_exact(&transaction.required::<Bytes>()?)
        .map_err(|error| transaction.invalid(error))?;
    let (signed, session) =
        (signed.try_into_recovered().map_err(|error| transaction.invalid(error))?, context.session()?);
    let mut sandbox = session.sandbox(block.or_default()?, None)?;
    Ok(sandbox.trace_as_parity(Message::Signed(&signed), &read_kinds(&kinds)?)?)
}

fn read_kinds(kinds: &Param<'_>) -> Result<HashSet<TraceType>> {
    match kinds.is_given() {
        true => kinds.parse().ok_or_else(|| kinds.expected("a list of trace, stateDiff and vmTrace")),
        false => Ok(HashSet::from_iter([TraceType::Trace])),
    }
}
