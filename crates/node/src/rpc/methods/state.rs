//! An account's state after any block.

use alloy_primitives::{B256, Bytes, U64, U256};
use bcube_ledger::Snapshot;

use super::{Context, Params, Result};
use crate::rpc::block_ref::BlockRef;
use crate::rpc::params::{StorageKey, positional};

impl Context {
    /// The chain, and the number that `block` has in it.
    pub(super) fn chain_at(&self, block: BlockRef) -> Result<(Snapshot, u64)> {
        let chain = self.ledger.snapshot()?;
        let number = block.require(&chain)?;
        Ok((chain, number))
    }
}

pub(super) fn balance(context: &Context, params: Params<'_>) -> Result<U256> {
    let [address, block] = positional(params, ["address", "block"])?;
    let address = address.required()?;
    let (chain, number) = context.chain_at(block.or_default()?)?;
    Ok(chain.account(address, number)?.balance)
}

pub(super) fn nonce(context: &Context, params: Params<'_>) -> Result<U64> {
    let [address, block] = positional(params, ["address", "block"])?;
    let address = address.required()?;
    let nonce = match block.or_default()? {
        BlockRef::Pending => context.ledger.pending_nonce(address)?,
        block => {
            let (chain, number) = context.chain_at(block)?;
            chain.account(address, number)?.nonce
        }
    };
    Ok(U64::from(nonce))
}

pub(super) fn code(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let [address, block] = positional(params, ["address", "block"])?;
    let address = address.required()?;
    let (chain, number) = context.chain_at(block.or_default()?)?;
    Ok(chain.code(address, number)?)
}

pub(super) fn storage(context: &Context, params: Params<'_>) -> Result<B256> {
    let [address, key, block] = positional(params, ["address", "storageSlot", "block"])?;
    let (address, StorageKey(key)) = (address.required()?, key.required()?);
    let (chain, number) = context.chain_at(block.or_default()?)?;
    Ok(chain.storage(address, key.into(), number)?.into())
}
