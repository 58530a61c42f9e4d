//! Blocks, transactions and receipts in Ethereum's binary encodings.

use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::Bytes;
use bcube_ledger::Block;

use super::blocks::{self, Lookup};
use super::{Context, Params, Result, internal, transactions};
use crate::params::positional;

pub(super) fn transaction(context: &Context, params: Params<'_>) -> Result<Option<Bytes>> {
    Ok(transactions::by_hash(context, params)?.map(|found| found.inner.encoded_2718().into()))
}

pub(super) fn transaction_at<By: Lookup>(context: &Context, params: Params<'_>) -> Result<Option<Bytes>> {
    Ok(blocks::transaction_at::<By>(context, params)?.map(|found| found.inner.encoded_2718().into()))
}

pub(super) fn header(context: &Context, params: Params<'_>) -> Result<Bytes> {
    Ok(alloy_rlp::encode(load(context, params)?.header.inner()).into())
}

pub(super) fn block(context: &Context, params: Params<'_>) -> Result<Bytes> {
    Ok(load(context, params)?.encoded().into())
}

pub(super) fn receipts(context: &Context, params: Params<'_>) -> Result<Vec<Bytes>> {
    let executed = load(context, params)?.transactions;
    Ok(executed.iter().map(|executed| executed.receipt.encoded_2718().into()).collect())
}

fn load(context: &Context, params: Params<'_>) -> Result<Block> {
    let [block] = positional(params, ["block"])?;
    let (chain, number) = context.chain_at(block.or_default()?)?;
    chain.block(number)?.ok_or_else(|| internal(format_args!("block {number} is missing")))
}
