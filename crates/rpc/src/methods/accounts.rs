//! Lists the accounts that a devnet's nodes sign for, and sends from them.

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{
    SignableTransaction, TxEip1559, TxEip2930, TxEip7702, TxEnvelope, TxLegacy, TypedTransaction,
};
use alloy_eips::eip2718::Encodable2718;
use alloy_eips::eip7702::SignedAuthorization;
use alloy_primitives::{Address, B256, TxKind};
use bcube_ledger::CallRequest;

use super::{Context, Params, Result, call, fees, internal};
use crate::block_ref::BlockRef;
use crate::params::{Fields, positional};

pub(super) fn list(context: &Context, params: Params<'_>) -> Result<Vec<Address>> {
    let [] = positional(params, [])?;
    Ok(context.accounts.keys.iter().map(|(address, _)| *address).collect())
}

pub(super) fn send(context: &Context, params: Params<'_>) -> Result<B256> {
    let [transaction] = positional(params, ["transaction"])?;
    let fields = transaction.fields()?;
    let key = context.accounts.key_of(fields.get("from").required()?)?;
    let mut request = call::read_request(&fields, &context.ledger)?;
    if request.gas.is_none() {
        let (chain, head) = context.chain_at(BlockRef::Latest)?;
        request.gas = Some(chain.estimate_gas_with(&request, &call::read_options(&fields)?, head)?);
    }
    let _sending = context.accounts.sending.lock();
    let nonce =
        fields.get("nonce").optional()?.map_or_else(|| context.ledger.pending_nonce(request.from), Ok)?;
    let unsigned = complete(context, &fields, request, nonce)?;
    let signature = sign_message(key, unsigned.signature_hash()).map_err(internal)?;
    Ok(context.ledger.submit(&TxEnvelope::from(unsigned.into_signed(signature)).encoded_2718())?)
}

/// The type is the one given, or else the one that the fee fields belong to.
fn complete(
    context: &Context,
    fields: &Fields<'_>,
    request: CallRequest,
    nonce: u64,
) -> Result<TypedTransaction> {
    let CallRequest { to, gas, value, input, access_list, .. } = request;
    let (chain_id, base_fee) = (context.ledger.config().chain_id, fees::safe_base_fee(context));
    let authorization_list: Vec<SignedAuthorization> = fields.get("authorizationList").or_default()?;
    let (to, gas_limit, kind) = (TxKind::from(to), gas.unwrap_or_default(), fields.get("type"));
    let (price, fee_cap) = (fields.get("gasPrice").optional()?, fields.get("maxFeePerGas").optional()?);
    let tip = match (fields.get("maxPriorityFeePerGas").optional::<u128>()?, price) {
        (Some(tip), _) | (None, Some(tip)) => tip,
        (None, None) => fees::suggested_tip(context)?.min(fee_cap.unwrap_or(u128::MAX)),
    };
    let gas_price = price.or(fee_cap).unwrap_or(tip.saturating_add(base_fee));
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
