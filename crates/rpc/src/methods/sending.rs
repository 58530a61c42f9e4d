//! Takes clients' signed transactions.

use std::time::{Duration, Instant};

use alloy_consensus::transaction::SignerRecoverable;
use alloy_consensus::{Transaction as _, TxEnvelope};
use alloy_eips::eip2718::Decodable2718;
use alloy_primitives::{B256, Bytes, U64, U256, keccak256};
use bcube_ledger::PoolStanding;
use bcube_spec::input::quantity::Wei;
use serde_json::json;

use super::{Call, Context, Params, Reply, Result};
use crate::convert;
use crate::error::RpcError;
use crate::limits::LONGEST_WAIT;
use crate::params::{Count, positional};

/// The codes of EIP-7966.
const TIMED_OUT: i32 = 4;
const NOT_QUEUED: i32 = 5;
const NONCE_GAP: i32 = 6;

impl Context {
    pub(super) fn submit(&self, raw: &[u8]) -> Result<B256> {
        // The pool has better words for one that does not decode.
        if let Some(cap) = self.node.fee_cap()
            && let Ok(transaction) = TxEnvelope::decode_2718_exact(raw)
        {
            let fee = U256::from(transaction.max_fee_per_gas()) * U256::from(transaction.gas_limit());
            if fee > cap {
                let [fee, cap] = [fee, cap].map(Wei);
                return Err(RpcError::Rejected(format!(
                    "tx fee ({fee}) exceeds the configured cap ({cap}); check the gas price's unit, or \
                     raise `rpc_fee_cap` in the node's config"
                )));
            }
        }
        let hash = self.ledger.submit(raw)?;
        self.node.keep_transaction(raw);
        Ok(hash)
    }
}

pub(super) fn send_raw(context: &Context, params: Params<'_>) -> Result<B256> {
    let [transaction] = positional(params, ["transaction"])?;
    context.submit(&transaction.required::<Bytes>()?)
}

/// A client that sends the same transaction again, as after its own timeout, gets the same receipt.
pub(super) fn send_and_wait(context: &Context, call: &Call<'_>) -> Result<Reply> {
    let [transaction, timeout] = positional(call.params, ["transaction", "timeoutMs"])?;
    let raw: Bytes = transaction.required()?;
    let timeout_ms = timeout.optional()?.map(|Count(ms)| ms).filter(|ms| *ms > 0);
    let patience = timeout_ms.map_or(LONGEST_WAIT, Duration::from_millis).min(LONGEST_WAIT);
    let (hash, end) = (keccak256(&raw), call.waits_since.unwrap_or_else(Instant::now) + patience);
    let coded = |code, message| Err(RpcError::Coded { code, message, data: Some(json!(hash)) });

    let standing = context.ledger.pool_standing(hash);
    if let Some(executed) = context.ledger.snapshot()?.transaction(hash)? {
        return call.reply(convert::receipt(executed));
    }
    match standing {
        None | Some(PoolStanding::Dropped(_)) if call.waits_since.is_none() => {
            refuse_gap(context, &raw)?;
            context.submit(&raw)?;
        }
        None | Some(PoolStanding::Dropped(_)) => {
            let reason = context.ledger.drop_reason(hash).unwrap_or_default();
            return coded(NOT_QUEUED, format!("the transaction left the pool without executing: {reason}"));
        }
        Some(_) if Instant::now() >= end => {
            return coded(
                TIMED_OUT,
                format!("the transaction is in the pool, but has no receipt after {patience:?}"),
            );
        }
        Some(_) => {}
    }
    Ok(Reply::WaitsUntil(end))
}

fn refuse_gap(context: &Context, raw: &[u8]) -> Result<()> {
    let Ok(transaction) = TxEnvelope::decode_2718_exact(raw) else { return Ok(()) };
    let Ok(sender) = transaction.recover_signer() else { return Ok(()) };
    let (nonce, next) = (transaction.nonce(), context.ledger.pending_nonce(sender)?);
    if nonce <= next {
        return Ok(());
    }
    let message =
        format!("nonce too high: next nonce {next}, tx nonce {nonce}; it was not added to the pool");
    Err(RpcError::Coded { code: NONCE_GAP, message, data: Some(json!(U64::from(next))) })
}
