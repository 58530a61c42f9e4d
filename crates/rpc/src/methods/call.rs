//! Running a message without sending it.

use alloy_eips::eip2930::AccessListResult;
use alloy_primitives::{Bytes, U64};

use super::message::Unsigned;
use super::overrides::Overrides;
use super::{Context, Params, Result};
use crate::block_ref::BlockRef;
use crate::params::positional;

/// An estimate holds for a transaction that its user takes so long to confirm, and the chain to execute.
const WAIT_SECONDS: u64 = 60;

pub(super) fn call(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let ((call, block, overrides), session) = (read_params(context, params)?, context.session()?);
    let mut sandbox = session.sandbox(block, Some(&call))?;
    overrides.apply(&mut sandbox)?;
    Ok(sandbox.call(&call.request, &call.options)?)
}

pub(super) fn access_list(context: &Context, params: Params<'_>) -> Result<AccessListResult> {
    let ((call, block, overrides), session) = (read_params(context, params)?, context.session()?);
    let mut sandbox = session.sandbox(block, Some(&call))?;
    overrides.apply(&mut sandbox)?;
    Ok(sandbox.access_list(&call.request, &call.options)?)
}

pub(super) fn estimate_gas(context: &Context, params: Params<'_>) -> Result<U64> {
    let (call, block, overrides) = read_params(context, params)?;
    estimate(context, &call, block, &overrides).map(U64::from)
}

/// At the head, it is for the blocks that the transaction can land in.
pub(super) fn estimate(
    context: &Context,
    call: &Unsigned,
    block: BlockRef,
    overrides: &Overrides,
) -> Result<u64> {
    let session = context.session()?;
    let is_at_head = session.number(block)? == session.chain.head()?.number;
    let mut sandbox = match is_at_head && block != BlockRef::Pending {
        true => session.next_block()?,
        false => session.sandbox(block, Some(call))?,
    };
    overrides.apply(&mut sandbox)?;
    Ok(sandbox.estimate_gas(&call.request, &call.options, is_at_head.then_some(WAIT_SECONDS))?)
}

fn read_params(context: &Context, params: Params<'_>) -> Result<(Unsigned, BlockRef, Overrides)> {
    let [transaction, block, state, block_overrides] =
        positional(params, ["transaction", "block", "stateOverrides", "blockOverrides"])?;
    let call = Unsigned::read(&transaction.fields()?, &context.ledger)?;
    Ok((call, block.or_default()?, Overrides::read(&state, &block_overrides)?))
}
