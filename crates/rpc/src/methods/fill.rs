//! Makes a whole transaction of a client's fields.

use alloy_consensus::{TxEip1559, TxEip2930, TxEip7702, TxLegacy, TypedTransaction};
use alloy_eips::eip7702::SignedAuthorization;
use alloy_primitives::TxKind;
use bcube_ledger::CallRequest;
use serde_json::{Value, json};

use super::message::Unsigned;
use super::overrides::Overrides;
use super::{Context, Params, Result, call, fees};
use crate::block_ref::BlockRef;
use crate::params::{Fields, positional};

/// What stands in for the fields that were left out.
pub(super) struct Defaults {
    pub nonce: u64,
    pub gas: u64,
    pub base_fee: u128,
    pub tip: u128,
}

pub(super) fn fill(context: &Context, params: Params<'_>) -> Result<Value> {
    let [transaction] = positional(params, ["transaction"])?;
    let fields = transaction.fields()?;
    let call = Unsigned::read(&fields, &context.ledger)?;
    let defaults = Defaults::for_sending(context, &call)?;
    Ok(json!({"tx": complete(context, &fields, call, &defaults)?}))
}

impl Defaults {
    /// For a transaction that follows those which its sender has in the pool.
    pub(super) fn for_sending(context: &Context, call: &Unsigned) -> Result<Self> {
        let estimate = || call::estimate(context, call, BlockRef::Pending, &Overrides::default());
        Ok(Self {
            gas: call.request.gas.map_or_else(estimate, Ok)?,
            nonce: context.ledger.pending_nonce(call.request.from)?,
            base_fee: fees::safe_base_fee(context),
            tip: fees::suggested_tip(context)?,
        })
    }
}

/// The type is the one given, or else the one that the fee fields belong to.
pub(super) fn complete(
    context: &Context,
    fields: &Fields<'_>,
    call: Unsigned,
    defaults: &Defaults,
) -> Result<TypedTransaction> {
    let CallRequest { to, gas, value, input, access_list, .. } = call.request;
    let (chain_id, nonce) = (context.ledger.config().chain_id, call.nonce.unwrap_or(defaults.nonce));
    let authorization_list: Vec<SignedAuthorization> = fields.get("authorizationList").or_default()?;
    let (to, gas_limit, kind) = (TxKind::from(to), gas.unwrap_or(defaults.gas), fields.get("type"));
    let (price, fee_cap) = (fields.get("gasPrice").optional()?, fields.get("maxFeePerGas").optional()?);
    let tip = match (fields.get("maxPriorityFeePerGas").optional::<u128>()?, price) {
        (Some(tip), _) | (None, Some(tip)) => tip,
        (None, None) => defaults.tip.min(fee_cap.unwrap_or(u128::MAX)),
    };
    let gas_price = price.or(fee_cap).unwrap_or(tip.saturating_add(defaults.base_fee));
    let implied = match price {
        _ if !authorization_list.is_empty() => 4,
        None => 2,
        Some(_) => u64::from(fields.get("accessList").is_given()),
    };
    Ok(match kind.optional()?.unwrap_or(implied) {
        4 => TxEip7702 {
            chain_id,
            nonce,
            gas_limit,
            max_fee_per_gas: gas_price,
            max_priority_fee_per_gas: tip,
            to: to
                .into_to()
                .ok_or_else(|| kind.invalid("an EIP-7702 transaction can't deploy; give `to`"))?,
            value,
            access_list,
            authorization_list,
            input,
        }
        .into(),
        _ if !authorization_list.is_empty() => {
            return Err(kind.expected("0x4, as it has an authorization list"));
        }
        0 if access_list.is_empty() => {
            TxLegacy { chain_id: Some(chain_id), nonce, gas_price, gas_limit, to, value, input }.into()
        }
        0 => return Err(kind.invalid("a legacy transaction has no access list; drop one of the two")),
        1 => TxEip2930 { chain_id, nonce, gas_price, gas_limit, to, value, access_list, input }.into(),
        2 => TxEip1559 {
            chain_id,
            nonce,
            gas_limit,
            max_fee_per_gas: gas_price,
            max_priority_fee_per_gas: tip,
            to,
            value,
            access_list,
            input,
        }
        .into(),
        _ => return Err(kind.expected("0x0, 0x1, 0x2 or 0x4")),
    })
}
