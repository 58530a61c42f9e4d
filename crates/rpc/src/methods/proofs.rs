//! Proofs of finality and of receipts, and evidence.

use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{B256, Bytes};
use bcube_proof::{Evidence, Proof, ReceiptProof};
use bcube_replica::ProofUnavailable;

use super::{Context, Params, Result};
use crate::block_ref::BlockRef;
use crate::error::RpcError;
use crate::params::positional;

pub(super) fn finality(context: &Context, params: Params<'_>) -> Result<Option<Proof>> {
    let [block, from] = positional(params, ["block", "from"])?;
    let (block, from) = (block.or_default()?, from.optional()?);
    let number = match block {
        // The head rarely has its proof yet.
        BlockRef::Latest | BlockRef::Pending | BlockRef::Finalized => None,
        block => match block.find(&context.ledger.snapshot()?, context.node())? {
            None => return Ok(None),
            number => number,
        },
    };
    context.node.finality_proof(number, from).map_err(unavailable)
}

pub(super) fn evidence(context: &Context, params: Params<'_>) -> Result<Vec<Evidence>> {
    let [] = positional(params, [])?;
    context.node.evidence().map_err(unavailable)
}

pub(super) fn receipt(context: &Context, params: Params<'_>) -> Result<Option<ReceiptProof>> {
    let [hash] = positional(params, ["hash"])?;
    let chain = context.ledger.snapshot()?;
    let Some(found) = chain.transaction(hash.required::<B256>()?)? else { return Ok(None) };
    let all = chain.block(found.block_number)?.into_iter().flat_map(|block| block.transactions);
    let (transactions, receipts): (Vec<Bytes>, Vec<Bytes>) =
        all.map(|it| (it.transaction.encoded_2718().into(), it.receipt.encoded_2718().into())).unzip();
    Ok(ReceiptProof::new(found.block_number, found.index as usize, &transactions, &receipts))
}

fn unavailable(error: ProofUnavailable) -> RpcError {
    match error {
        ProofUnavailable::Node(error) => error.into(),
        error => RpcError::Limit(error.to_string()),
    }
}
