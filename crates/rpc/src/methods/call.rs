//! Running a message without sending it.

use alloy_eips::eip2930::{AccessList, AccessListItem};
use alloy_primitives::{Bytes, U64};
use bcube_ledger::{CallRequest, ChainConfig};

use super::{Context, Params, Result};
use crate::block_ref::BlockRef;
use crate::params::{Fields, FromParam, Param, positional};

pub(super) fn call(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let (request, block) = read_params(params, context.ledger.config())?;
    let (chain, number) = context.chain_at(block)?;
    Ok(chain.call(&request, number)?)
}

pub(super) fn estimate_gas(context: &Context, params: Params<'_>) -> Result<U64> {
    let (request, block) = read_params(params, context.ledger.config())?;
    let (chain, number) = context.chain_at(block)?;
    Ok(U64::from(chain.estimate_gas(&request, number)?))
}

fn read_params(params: Params<'_>, config: &ChainConfig) -> Result<(CallRequest, BlockRef)> {
    let [transaction, block, state_overrides, block_overrides] =
        positional(params, ["transaction", "block", "stateOverrides", "blockOverrides"])?;
    for overrides in [state_overrides, block_overrides] {
        overrides.unsupported("overrides are not supported; leave them out")?;
    }
    Ok((read_request(&transaction.fields()?, config)?, block.or_default()?))
}

pub(super) fn read_request(fields: &Fields<'_>, config: &ChainConfig) -> Result<CallRequest> {
    for name in ["authorizationList", "blobVersionedHashes", "blobs"] {
        fields.get(name).unsupported("only legacy, EIP-2930 and EIP-1559 transactions are supported")?;
    }
    let chain_id = fields.get("chainId");
    if chain_id.optional::<u64>()?.is_some_and(|id| id != config.chain_id) {
        return Err(chain_id.expected(format_args!("this chain's id, {:#x}", config.chain_id)));
    }
    Ok(CallRequest {
        from: fields.get("from").or_default()?,
        to: fields.get("to").optional()?,
        gas: fields.get("gas").optional()?,
        gas_price: read_gas_price(fields, config.base_fee)?,
        value: fields.get("value").or_default()?,
        input: read_input(fields)?,
        access_list: AccessList(fields.get("accessList").or_default()?),
    })
}

/// `data` is the older name of `input`. Some clients send both.
fn read_input(fields: &Fields<'_>) -> Result<Bytes> {
    let input = fields.get("input");
    match (input.optional::<Bytes>()?, fields.get("data").optional()?) {
        (Some(new), Some(old)) if new != old => {
            Err(input.invalid("both `data` and `input` are set and not equal; send only `input`"))
        }
        (new, old) => Ok(new.or(old).unwrap_or_default()),
    }
}

fn read_gas_price(fields: &Fields<'_>, base_fee: u64) -> Result<u128> {
    let price = fields.get("gasPrice");
    let fee_cap = fields.get("maxFeePerGas").optional::<u128>()?;
    let tip = fields.get("maxPriorityFeePerGas").optional::<u128>()?;
    if fee_cap.is_none() && tip.is_none() {
        return price.or_default();
    }
    if price.is_given() {
        return Err(price.invalid("it can't go with `maxFeePerGas` or `maxPriorityFeePerGas`; drop one kind"));
    }
    Ok(tip.unwrap_or(0).saturating_add(base_fee.into()).min(fee_cap.unwrap_or(u128::MAX)))
}

impl FromParam for AccessListItem {
    fn from_param(param: &Param<'_>) -> Result<Self> {
        let fields = param.fields()?;
        Ok(Self {
            address: fields.get("address").required()?,
            storage_keys: fields.get("storageKeys").or_default()?,
        })
    }
}
