//! Sending a transaction, and following it.

use alloy_primitives::{B256, Bytes};
use alloy_rpc_types_eth::{Transaction, TransactionReceipt};
use bcube_ledger::{PoolStanding, slot_of};
use serde::Serialize;

use super::{Context, Params, Result};
use crate::convert;
use crate::params::positional;

pub(super) fn send_raw(context: &Context, params: Params<'_>) -> Result<B256> {
    let [transaction] = positional(params, ["transaction"])?;
    Ok(context.ledger.submit(&transaction.required::<Bytes>()?)?)
}

pub(super) fn by_hash(context: &Context, params: Params<'_>) -> Result<Option<Transaction>> {
    let [hash] = positional(params, ["transactionHash"])?;
    convert::transaction_by_hash(&context.ledger, hash.required()?)
}

pub(super) fn receipt(context: &Context, params: Params<'_>) -> Result<Option<TransactionReceipt>> {
    let [hash] = positional(params, ["transactionHash"])?;
    Ok(context.ledger.snapshot()?.transaction(hash.required()?)?.map(convert::receipt))
}

/// The result of `bcube_getTransactionStatus`.
#[derive(Serialize)]
pub(super) struct TransactionStatus {
    state: &'static str,
    slot: Option<u64>,
    block: Option<u64>,
    reason: Option<String>,
}

pub(super) fn status(context: &Context, params: Params<'_>) -> Result<TransactionStatus> {
    let [hash] = positional(params, ["transactionHash"])?;
    let hash = hash.required()?;
    let (in_pool, chain) = (context.ledger.pool_standing(hash), context.ledger.snapshot()?);
    if let Some(executed) = chain.transaction(hash)? {
        let slot = chain.header(executed.block_number)?.and_then(|header| slot_of(&header));
        let reason =
            (!executed.receipt.is_success()).then(|| "it failed; debug_traceTransaction shows where".into());
        return Ok(TransactionStatus { state: "executed", slot, block: Some(executed.block_number), reason });
    }
    let waiting = |for_what: String| match context.node.status().reason {
        Some(trouble) => format!("{for_what}, and the node is not live: {trouble}"),
        None => for_what,
    };
    let (state, slot, reason) = match in_pool {
        Some(PoolStanding::BehindGap(nonce)) => {
            ("pooled", None, format!("it waits for its sender's transaction with nonce {nonce}"))
        }
        Some(PoolStanding::Ready) => {
            ("pooled", None, waiting("it waits for a proposer to put it in a block".into()))
        }
        Some(PoolStanding::InFlight(slot)) => {
            let for_what = match chain.next_slot()? {
                next if next < slot => format!("it waits for the slots {next} to {slot} to confirm"),
                _ => format!("it waits for slot {slot} to confirm"),
            };
            ("in_flight", Some(slot), waiting(for_what))
        }
        Some(PoolStanding::Dropped(cause)) => {
            ("dropped", None, context.ledger.drop_reason(hash).unwrap_or_else(|| cause.to_string()))
        }
        None => ("unknown", None, "this node has not admitted it, or has forgotten it".into()),
    };
    Ok(TransactionStatus { state, slot, block: None, reason: Some(reason) })
}
