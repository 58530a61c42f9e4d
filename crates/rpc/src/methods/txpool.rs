//! What waits in the pool, in geth's shapes.

use std::collections::BTreeMap;

use alloy_consensus::transaction::Recovered;
use alloy_consensus::{Transaction as _, TxEnvelope};
use alloy_primitives::{Address, U64};
use alloy_rpc_types_eth::Transaction;
use serde::Serialize;

use super::{Context, Params, Result};
use crate::convert;
use crate::error::RpcError;
use crate::limits::MAX_RESPONSE_BYTES;
use crate::params::positional;

/// Of a transaction in JSON, beside its data.
const FIELDS_BYTES: usize = 400;

/// `pending` could execute now, and `queued` waits behind a missing nonce.
#[derive(Default, Serialize)]
pub(super) struct Split<T> {
    pending: T,
    queued: T,
}

/// By the checksummed sender, and then by nonce.
type BySender<T> = BTreeMap<String, BTreeMap<u64, T>>;

pub(super) fn status(context: &Context, params: Params<'_>) -> Result<Split<U64>> {
    let ([], status) = (positional(params, [])?, context.ledger.pool_status());
    Ok(Split { pending: U64::from(status.pending), queued: U64::from(status.queued) })
}

pub(super) fn content(context: &Context, params: Params<'_>) -> Result<Split<BySender<Transaction>>> {
    let ([], status) = (positional(params, [])?, context.ledger.pool_status());
    if 2 * status.bytes + FIELDS_BYTES * (status.pending + status.queued) > MAX_RESPONSE_BYTES {
        let advice = "use txpool_inspect or txpool_contentFrom";
        return Err(RpcError::Limit(format!(
            "the pool is larger than the limit of {MAX_RESPONSE_BYTES} bytes; {advice}"
        )));
    }
    Ok(list(context, None, convert::pooled_transaction))
}

pub(super) fn content_from(
    context: &Context,
    params: Params<'_>,
) -> Result<Split<BTreeMap<u64, Transaction>>> {
    let [sender] = positional(params, ["address"])?;
    let Split { pending, queued } = list(context, Some(sender.required()?), convert::pooled_transaction);
    let [pending, queued] = [pending, queued].map(|one| one.into_values().next().unwrap_or_default());
    Ok(Split { pending, queued })
}

pub(super) fn inspect(context: &Context, params: Params<'_>) -> Result<Split<BySender<String>>> {
    let [] = positional(params, [])?;
    Ok(list(context, None, |it| {
        let to = it.to().map_or("contract creation".into(), |to| to.to_string());
        format!("{to}: {} wei + {} gas × {} wei", it.value(), it.gas_limit(), it.max_fee_per_gas())
    }))
}

fn list<T>(
    context: &Context,
    sender: Option<Address>,
    show: fn(Recovered<TxEnvelope>) -> T,
) -> Split<BySender<T>> {
    let mut all = Split::<BySender<T>>::default();
    for (transaction, is_ready) in context.ledger.pool_content(sender) {
        let side = if is_ready { &mut all.pending } else { &mut all.queued };
        side.entry(transaction.signer().to_string())
            .or_default()
            .insert(transaction.nonce(), show(transaction));
    }
    all
}
