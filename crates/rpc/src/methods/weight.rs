//! Tells a cheap read from a dear one before it runs, so that the cheap ones never wait for the dear.

use serde_json::value::RawValue;

use super::logs::Query;
use super::table::Reads;
use super::{Context, Params, Result};
use crate::block_ref::BlockRef;
use crate::limits::BULK_BYTES;
use crate::params::positional;

/// A call that is malformed is not, since refusing it is cheap.
pub(super) fn is_bulky(context: &Context, reads: Reads, params: Params<'_>) -> bool {
    let first = params.and_then(|all| {
        serde_json::from_str::<Vec<&RawValue>>(all).ok()?.first().map(|it| format!("[{it}]"))
    });
    stored_bytes(context, reads, first.as_deref()).is_ok_and(|bytes| bytes > BULK_BYTES)
}

fn stored_bytes(context: &Context, reads: Reads, params: Params<'_>) -> Result<u64> {
    let ([first], chain) = (positional(params, ["first"])?, context.ledger.snapshot()?);
    Ok(match reads {
        Reads::Little => 0,
        Reads::Block => {
            chain.block_bytes(first.or_default::<BlockRef>()?.require(&chain, context.node())?)?
        }
        Reads::Transaction => chain.transaction_bytes(first.required()?)?,
        Reads::Logs => first.or_default::<Query>()?.stored_bytes(&chain, context.node())?,
    })
}
