//! The methods that the Otterscan explorer needs.

use alloy_consensus::Transaction as _;
use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U256};
use alloy_rpc_types_eth::Header;
use alloy_rpc_types_trace::geth::{CallConfig, CallFrame};
use alloy_rpc_types_trace::otterscan::{
    BlockDetails, ContractCreator, InternalOperation, OperationType, OtsBlock, OtsBlockTransactions,
    OtsReceipt, OtsTransactionReceipt, TraceEntry, TransactionsWithReceipts,
};
use bcube_ledger::{
    Account, Direction, ExecutedTransaction, Message, SandboxError, Snapshot, TransactionPlace,
};

use super::blocks::{self, Lookup};
use super::history::page_size;
use super::{Context, Params, Result, state};
use crate::convert;
use crate::error::RpcError;
use crate::params::{Count, positional};

/// The level that has every method here.
const API_LEVEL: u8 = 8;

pub(super) fn api_level(_: &Context, params: Params<'_>) -> Result<u8> {
    positional(params, []).map(|[]| API_LEVEL)
}

pub(super) fn header(context: &Context, params: Params<'_>) -> Result<Option<Header>> {
    let [block] = positional(params, ["block"])?;
    Ok(blocks::load(context, block.or_default()?)?.map(|block| convert::block(block, false).header))
}

pub(super) fn has_code(context: &Context, params: Params<'_>) -> Result<bool> {
    Ok(!state::code(context, params)?.is_empty())
}

pub(super) fn block_details<By: Lookup>(
    context: &Context,
    params: Params<'_>,
) -> Result<Option<BlockDetails>> {
    let [block] = positional(params, [By::NAME])?;
    Ok(blocks::load(context, By::read(&block)?)?.map(|block| {
        let fees =
            block.transactions.iter().map(|it| U256::from(it.gas_used) * U256::from(it.effective_gas_price));
        let total_fees = fees.sum();
        BlockDetails::new(convert::block(block, false), Default::default(), total_fees)
    }))
}

/// Page 0 has the block's last transactions.
pub(super) fn block_transactions(
    context: &Context,
    params: Params<'_>,
) -> Result<Option<OtsBlockTransactions>> {
    let [block, page, size] = positional(params, ["block", "pageNumber", "pageSize"])?;
    let (Count(page), size) = (page.required()?, page_size(&size)? as usize);
    let Some(mut block) = blocks::load(context, block.or_default()?)? else { return Ok(None) };
    let transaction_count = block.transactions.len();
    let end = transaction_count.saturating_sub((page as usize).saturating_mul(size));
    block.transactions = block.transactions.drain(end.saturating_sub(size)..end).collect();
    let receipts = block.transactions.iter().map(|executed| receipt(executed.clone(), false)).collect();
    Ok(Some(OtsBlockTransactions {
        fullblock: OtsBlock { block: convert::block(block, true), transaction_count },
        receipts,
    }))
}

pub(super) fn search_before(context: &Context, params: Params<'_>) -> Result<TransactionsWithReceipts> {
    search(context, params, Direction::Back)
}

pub(super) fn search_after(context: &Context, params: Params<'_>) -> Result<TransactionsWithReceipts> {
    search(context, params, Direction::Forward)
}

/// The newest come first either way. Block 0 stands for the chain's far end, and a page ends with a whole block.
fn search(context: &Context, params: Params<'_>, direction: Direction) -> Result<TransactionsWithReceipts> {
    let [address, block, size] = positional(params, ["address", "blockNumber", "pageSize"])?;
    let (Count(block), size) = (block.required()?, page_size(&size)? as usize);
    let from = match direction {
        Direction::Back => TransactionPlace { block_number: block.wrapping_sub(1), index: u64::MAX },
        Direction::Forward => TransactionPlace { block_number: block.saturating_add(1), index: 0 },
    };
    let mut found = Vec::<ExecutedTransaction>::new();
    let rest =
        context.ledger.snapshot()?.account_transactions(address.required()?, from, direction, |next| {
            let is_wanted =
                found.len() < size || found.last().is_some_and(|last| last.block_number == next.block_number);
            found.extend(is_wanted.then_some(next));
            is_wanted
        })?;
    if let Some(rest) = rest.filter(|_| found.is_empty()) {
        let problem =
            format!("the search is past its limit of reads; go on from block {}", rest.block_number);
        return Err(RpcError::Limit(problem));
    }
    let (mut first_page, mut last_page) = (block == 0, rest.is_none());
    if direction == Direction::Forward {
        found.reverse();
        (first_page, last_page) = (last_page, first_page);
    }
    let txs = found.iter().cloned().map(convert::transaction).collect();
    let receipts = found.into_iter().map(|executed| receipt(executed, true)).collect();
    Ok(TransactionsWithReceipts { txs, receipts, first_page, last_page })
}

fn receipt(executed: ExecutedTransaction, has_logs: bool) -> OtsTransactionReceipt {
    let timestamp = Some(executed.block_timestamp);
    let receipt = convert::receipt(executed).map_inner(|inner| OtsReceipt {
        status: inner.status(),
        cumulative_gas_used: inner.cumulative_gas_used(),
        logs: has_logs.then(|| inner.logs().to_vec()),
        logs_bloom: has_logs.then(|| *inner.logs_bloom()),
        r#type: inner.tx_type().into(),
    });
    OtsTransactionReceipt { receipt, timestamp }
}

pub(super) fn by_sender_and_nonce(context: &Context, params: Params<'_>) -> Result<Option<B256>> {
    let [sender, nonce] = positional(params, ["sender", "nonce"])?;
    let (sender, Count(nonce), chain) = (sender.required()?, nonce.required()?, context.ledger.snapshot()?);
    let Some(number) = first_block_where(&chain, sender, |account| account.nonce > nonce)? else {
        return Ok(None);
    };
    let mut all =
        chain.block(number)?.into_iter().flat_map(|block| block.transactions).map(|it| it.transaction);
    Ok(all.find(|it| it.signer() == sender && it.nonce() == nonce).map(|it| *it.tx_hash()))
}

pub(super) fn contract_creator(context: &Context, params: Params<'_>) -> Result<Option<ContractCreator>> {
    let ([address], session) = (positional(params, ["address"])?, context.session()?);
    let address = address.required()?;
    let Some(number) =
        first_block_where(&session.chain, address, |account| account.code_hash != KECCAK256_EMPTY)?
    else {
        return Ok(None);
    };
    let creators = session.replay_block(number, |sandbox, executed| {
        let top = sandbox.trace_calls(Message::Executed(executed), CallConfig::default())?;
        session.budget.release_all_but(0);
        let mut lasting = frames(&top, |frame| frame.error.is_none()).into_iter().map(|(_, frame)| frame);
        let creation = lasting.find(|frame| frame.typ.starts_with("CREATE") && frame.to == Some(address));
        Ok(creation
            .map(|frame| ContractCreator { hash: *executed.transaction.tx_hash(), creator: frame.from }))
    })?;
    Ok(creators.into_iter().flatten().next_back())
}

/// `holds` must stay true once it is.
fn first_block_where(
    chain: &Snapshot,
    address: Address,
    holds: impl Fn(Account) -> bool,
) -> Result<Option<u64>> {
    let head = chain.head()?.number;
    let (mut low, mut high) = (chain.oldest_block(), head + 1);
    while low < high {
        let middle = low.midpoint(high);
        if holds(chain.account(address, middle)?) { high = middle } else { low = middle + 1 }
    }
    Ok((low <= head).then_some(low))
}

pub(super) fn transaction_error(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let ([hash], session) = (positional(params, ["transactionHash"])?, context.session()?);
    Ok(
        match session.replay(&session.executed(hash.required()?)?, |sandbox, message| sandbox.run(message))? {
            Some(SandboxError::Reverted(output)) => output,
            _ => Bytes::new(),
        },
    )
}

pub(super) fn trace(context: &Context, params: Params<'_>) -> Result<Vec<TraceEntry>> {
    let entry = |(depth, frame): (u32, &CallFrame)| TraceEntry {
        r#type: frame.typ.clone(),
        depth,
        from: frame.from,
        to: frame.to.unwrap_or_default(),
        value: frame.value.filter(|_| frame.typ != "DELEGATECALL"),
        input: frame.input.clone(),
        output: frame.output.clone().unwrap_or_default(),
    };
    Ok(frames(&top_call(context, params)?, |_| true).into_iter().map(entry).collect())
}

/// Those that were undone are left out.
pub(super) fn internal_operations(context: &Context, params: Params<'_>) -> Result<Vec<InternalOperation>> {
    let operation = |(_, frame): (u32, &CallFrame)| {
        let value = frame.value.unwrap_or_default();
        let r#type = match &*frame.typ {
            "CALL" if !value.is_zero() => OperationType::OpTransfer,
            "SELFDESTRUCT" => OperationType::OpSelfDestruct,
            "CREATE" => OperationType::OpCreate,
            "CREATE2" => OperationType::OpCreate2,
            _ => return None,
        };
        Some(InternalOperation { r#type, from: frame.from, to: frame.to?, value })
    };
    Ok(frames(&top_call(context, params)?, |frame| frame.error.is_none())
        .into_iter()
        .skip(1)
        .filter_map(operation)
        .collect())
}

fn top_call(context: &Context, params: Params<'_>) -> Result<CallFrame> {
    let ([hash], session) = (positional(params, ["transactionHash"])?, context.session()?);
    let executed = session.executed(hash.required()?)?;
    session.replay(&executed, |sandbox, message| sandbox.trace_calls(message, CallConfig::default()))
}

/// In the order in which they began, with their depths. A call that is not wanted hides those that it made.
fn frames(top: &CallFrame, is_wanted: fn(&CallFrame) -> bool) -> Vec<(u32, &CallFrame)> {
    let (mut found, mut unvisited) = (Vec::new(), vec![(0, top)]);
    while let Some((depth, frame)) = unvisited.pop() {
        if is_wanted(frame) {
            found.push((depth, frame));
            unvisited.extend(frame.calls.iter().rev().map(|call| (depth + 1, call)));
        }
    }
    found
}
