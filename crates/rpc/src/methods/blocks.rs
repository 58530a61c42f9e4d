//! Blocks and what they hold. One that the chain doesn't have is `null`.

use alloy_primitives::U64;
use alloy_rpc_types_eth::{Block, Transaction, TransactionReceipt};

use super::{Context, Params, Result};
use crate::block_ref::BlockRef;
use crate::convert;
use crate::params::{Param, positional};

/// Each method here comes in two forms, which differ only in their first parameter.
pub(super) trait Lookup {
    const NAME: &str;

    fn read(param: &Param<'_>) -> Result<BlockRef>;
}

pub(super) struct ByNumber;

impl Lookup for ByNumber {
    const NAME: &str = "block";

    fn read(param: &Param<'_>) -> Result<BlockRef> {
        param.or_default()
    }
}

pub(super) struct ByHash;

impl Lookup for ByHash {
    const NAME: &str = "blockHash";

    fn read(param: &Param<'_>) -> Result<BlockRef> {
        param.required().map(BlockRef::Hash)
    }
}

pub(super) fn head_number(context: &Context, params: Params<'_>) -> Result<U64> {
    let [] = positional(params, [])?;
    Ok(U64::from(context.ledger.snapshot()?.head()?.number))
}

pub(super) fn block<By: Lookup>(context: &Context, params: Params<'_>) -> Result<Option<Block>> {
    let [block, full] = positional(params, [By::NAME, "fullTransactions"])?;
    let (block, full) = (By::read(&block)?, full.or_default()?);
    if full {
        return Ok(load(context, block)?.map(|block| convert::block(block, true)));
    }
    let chain = context.ledger.snapshot()?;
    let Some(number) = block.find(&chain, context.node())? else { return Ok(None) };
    Ok(chain.block_summary(number)?.map(convert::block_summary))
}

pub(super) fn transaction_count<By: Lookup>(context: &Context, params: Params<'_>) -> Result<Option<U64>> {
    let [block] = positional(params, [By::NAME])?;
    let chain = context.ledger.snapshot()?;
    Ok(By::read(&block)?
        .find(&chain, context.node())?
        .map(|number| chain.transaction_count(number))
        .transpose()?
        .map(U64::from))
}

pub(super) fn transaction_at<By: Lookup>(
    context: &Context,
    params: Params<'_>,
) -> Result<Option<Transaction>> {
    let [block, index] = positional(params, [By::NAME, "index"])?;
    let (block, index) = (By::read(&block)?, index.required()?);
    let chain = context.ledger.snapshot()?;
    let Some(number) = block.find(&chain, context.node())? else { return Ok(None) };
    Ok(chain.transaction_at(number, index)?.map(convert::transaction))
}

pub(super) fn receipts(context: &Context, params: Params<'_>) -> Result<Option<Vec<TransactionReceipt>>> {
    let [block] = positional(params, ["block"])?;
    let block = load(context, block.or_default()?)?;
    Ok(block.map(|block| block.transactions.into_iter().map(convert::receipt).collect()))
}

pub(super) fn uncle_count<By: Lookup>(context: &Context, params: Params<'_>) -> Result<Option<U64>> {
    let [block] = positional(params, [By::NAME])?;
    Ok(By::read(&block)?.find(&context.ledger.snapshot()?, context.node())?.map(|_| U64::ZERO))
}

/// There are none.
pub(super) fn uncle<By: Lookup>(_: &Context, params: Params<'_>) -> Result<Option<Block>> {
    let [block, index] = positional(params, [By::NAME, "index"])?;
    By::read(&block).and(index.required::<u64>()).map(|_| None)
}

pub(super) fn load(context: &Context, block: BlockRef) -> Result<Option<bcube_ledger::Block>> {
    let chain = context.ledger.snapshot()?;
    let Some(number) = block.find(&chain, context.node())? else { return Ok(None) };
    Ok(chain.block(number)?)
}
