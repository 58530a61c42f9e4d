//! An account's state after any block.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, U64, U256};
use alloy_rpc_types_eth::{EIP1186AccountProofResponse, EIP1186StorageProof};
use bcube_ledger::{AccountProof, MAX_PROOF_AGE_BLOCKS, MAX_PROOF_CHANGES, Snapshot};

use super::{Context, Params, Result};
use crate::block_ref::BlockRef;
use crate::error::RpcError;
use crate::limits::MAX_PROOF_KEYS;
use crate::params::{StorageKey, positional};

impl Context {
    /// The chain, and the number that `block` has in it.
    pub(super) fn chain_at(&self, block: BlockRef) -> Result<(Snapshot, u64)> {
        let chain = self.ledger.snapshot()?;
        let number = block.require(&chain, self.node())?;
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

pub(super) fn storage_values(context: &Context, params: Params<'_>) -> Result<BTreeMap<Address, Vec<B256>>> {
    let [requests, block] = positional(params, ["requests", "block"])?;
    let ((chain, number), mut values, mut count) =
        (context.chain_at(block.or_default()?)?, BTreeMap::new(), 0);
    for (address, keys) in requests.entries()? {
        let keys: Vec<StorageKey> = keys.required()?;
        count += keys.len();
        if count > MAX_PROOF_KEYS {
            return Err(requests.invalid(format_args!("the limit is {MAX_PROOF_KEYS} keys")));
        }
        let read = |StorageKey(key)| Ok(chain.storage(address, key.into(), number)?.into());
        values.insert(address, keys.into_iter().map(read).collect::<Result<_>>()?);
    }
    Ok(values)
}

pub(super) fn proof(context: &Context, params: Params<'_>) -> Result<EIP1186AccountProofResponse> {
    let [address, keys, block] = positional(params, ["address", "storageKeys", "block"])?;
    let (address, slots): (_, Vec<StorageKey>) = (address.required()?, keys.or_default()?);
    if slots.len() > MAX_PROOF_KEYS {
        return Err(keys.invalid(format_args!("the limit is {MAX_PROOF_KEYS} keys")));
    }
    let slots: Vec<B256> = slots.into_iter().map(|StorageKey(slot)| slot.into()).collect();
    let (chain, number) = context.chain_at(block.or_default()?)?;
    let AccountProof { account, nodes, storage } =
        chain.proof(address, &slots, number)?.ok_or_else(|| {
            RpcError::Rejected(format!(
                "missing trie node: block {number} is too far back. Proofs reach {MAX_PROOF_AGE_BLOCKS} blocks, and \
                 {MAX_PROOF_CHANGES} changed accounts and storage slots"
            ))
        })?;
    let storage = storage.into_iter().map(|slot| EIP1186StorageProof {
        key: slot.key.into(),
        value: slot.value,
        proof: slot.nodes,
    });
    Ok(EIP1186AccountProofResponse {
        address,
        balance: account.balance,
        code_hash: account.code_hash,
        nonce: account.nonce,
        storage_hash: account.storage_root,
        account_proof: nodes,
        storage_proof: storage.collect(),
    })
}
