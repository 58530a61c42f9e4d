//! Sending a transaction, and following it.

use alloy_primitives::{B256, Bytes};
use alloy_rpc_types_eth::{Transaction, TransactionReceipt};

use super::{Context, Params, Result};
use crate::rpc::params::positional;
use crate::rpc::shapes;

pub(super) fn send_raw(context: &Context, params: Params<'_>) -> Result<B256> {
    let [transaction] = positional(params, ["transaction"])?;
    Ok(context.ledger.submit(&transaction.required::<Bytes>()?)?)
}

pub(super) fn by_hash(context: &Context, params: Params<'_>) -> Result<Option<Transaction>> {
    let [hash] = positional(params, ["transactionHash"])?;
    let hash = hash.required()?;
    // In this order, one that executes meanwhile is in at least one of the two.
    let pooled = context.ledger.pooled_transaction(hash);
    let executed = context.ledger.snapshot()?.transaction(hash)?;
    Ok(executed.map(shapes::transaction).or_else(|| pooled.map(shapes::pooled_transaction)))
}

pub(super) fn receipt(context: &Context, params: Params<'_>) -> Result<Option<TransactionReceipt>> {
    let [hash] = positional(params, ["transactionHash"])?;
    Ok(context.ledger.snapshot()?.transaction(hash.required()?)?.map(shapes::receipt))
}
