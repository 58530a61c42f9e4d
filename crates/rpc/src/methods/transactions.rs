//! Following a transaction.

use std::time::{Duration, Instant};

use alloy_primitives::hex;
use alloy_rpc_types_eth::Transaction;
use bcube_ledger::{ExecutedTransaction, PoolStanding, SandboxError, Setting, slot_of};
use serde::Serialize;

use super::workers::Speed;
use super::{Call, Context, Params, Reply, Result};
use crate::convert;
use crate::error::{RpcError, revert_reason};
use crate::params::positional;

/// Where slots are this short, a receipt is worth waiting for: clients that find none sleep for 250 ms or more.
const SHORT_SLOT_MS: u64 = 50;
const RECEIPT_WAIT: Duration = Duration::from_millis(500);
const LONGEST_REASON_CHARS: usize = 1024;

pub(super) fn by_hash(context: &Context, params: Params<'_>) -> Result<Option<Transaction>> {
    let [hash] = positional(params, ["transactionHash"])?;
    convert::transaction_by_hash(&context.ledger, hash.required()?)
}

pub(super) fn receipt(context: &Context, call: &Call<'_>) -> Result<Reply> {
    let [hash] = positional(call.params, ["transactionHash"])?;
    let (hash, ledger) = (hash.required()?, &context.ledger);
    let slot_ms = ledger.upgrades().at_slot(ledger.next_slot()).settings[Setting::SlotInterval];
    let is_due = (1..=SHORT_SLOT_MS).contains(&slot_ms)
        && matches!(ledger.pool_standing(hash), Some(PoolStanding::Ready | PoolStanding::InFlight(_)));
    let end = call.waits_since.unwrap_or_else(Instant::now) + RECEIPT_WAIT;
    match ledger.snapshot()?.transaction(hash)? {
        None if is_due && Instant::now() < end => Ok(Reply::WaitsUntil(end)),
        executed => call.reply(executed.map(convert::receipt)),
    }
}

/// The result of `bcube_getTransactionStatus`.
#[derive(Serialize)]
pub(super) struct TransactionStatus {
    state: &'static str,
    slot: Option<u64>,
    block: Option<u64>,
    reason: Option<String>,
}

pub(super) fn status(context: &Context, call: &Call<'_>) -> Result<Reply> {
    let [hash] = positional(call.params, ["transactionHash"])?;
    let hash = hash.required()?;
    let (in_pool, chain) = (context.ledger.pool_standing(hash), context.ledger.snapshot()?);
    if let Some(executed) = chain.transaction(hash)? {
        let reason = match executed.receipt.is_success() {
            true => None,
            false if call.speed == Speed::Quick => return Ok(Reply::NeedsWorker(Speed::Slow)),
            false => Some(why_it_failed(context, &executed)?),
        };
        let slot = chain.header(executed.block_number)?.and_then(|header| slot_of(&header));
        return call.reply(TransactionStatus {
            state: "executed",
            slot,
            block: Some(executed.block_number),
            reason,
        });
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
        None if chain.oldest_block() > 0 => {
            let reason = format!(
                "this node has not admitted it, and has pruned the blocks up to {}",
                chain.oldest_block()
            );
            ("unknown", None, reason)
        }
        None => ("unknown", None, "this node has not admitted it, or has forgotten it".into()),
    };
    call.reply(TransactionStatus { state, slot, block: None, reason: Some(reason) })
}

/// No receipt has the reason, so the transaction runs again.
fn why_it_failed(context: &Context, executed: &ExecutedTransaction) -> Result<String> {
    Ok(match context.session()?.replay(executed, |sandbox, message| sandbox.run(message)) {
        Ok(Some(SandboxError::Reverted(output))) => match (revert_reason(&output), output.first_chunk::<4>())
        {
            (Some(reason), _) => {
                format!(
                    "execution reverted: {}",
                    String::from_iter(reason.chars().take(LONGEST_REASON_CHARS))
                )
            }
            (None, Some(selector)) => {
                format!("execution reverted with the custom error {}", hex::encode_prefixed(selector))
            }
            (None, None) => "execution reverted".into(),
        },
        Ok(Some(SandboxError::OutOfGas(_))) => "out of gas".into(),
        Ok(Some(failure)) => failure.to_string(),
        Ok(None) | Err(RpcError::Limit(_)) => "it failed, and its block takes too long to run again".into(),
        Err(error) => return Err(error),
    })
}
