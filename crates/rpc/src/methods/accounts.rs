//! Lists the accounts that a devnet's nodes hold, and signs and sends for them.

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{SignableTransaction, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, Bytes, eip191_hash_message};
use serde_json::{Value, json};

use super::fill::{Defaults, complete};
use super::message::Unsigned;
use super::{Context, Params, Result, internal, typed_data};
use crate::params::{Param, positional};

pub(super) fn list(context: &Context, params: Params<'_>) -> Result<Vec<Address>> {
    let [] = positional(params, [])?;
    Ok(context.accounts.keys.iter().map(|(address, _)| *address).collect())
}

pub(super) fn send(context: &Context, params: Params<'_>) -> Result<B256> {
    with_signed(context, params, |signed| context.submit(&signed.encoded_2718()))
}

pub(super) fn sign_transaction(context: &Context, params: Params<'_>) -> Result<Value> {
    with_signed(context, params, |signed| {
        Ok(json!({"raw": Bytes::from(signed.encoded_2718()), "tx": signed}))
    })
}

fn with_signed<T>(
    context: &Context,
    params: Params<'_>,
    then: impl FnOnce(TxEnvelope) -> Result<T>,
) -> Result<T> {
    let [transaction] = positional(params, ["transaction"])?;
    let fields = transaction.fields()?;
    let key = context.accounts.key_of(fields.get("from").required()?)?;
    let call = Unsigned::read(&fields, &context.ledger)?;
    let _sending = context.accounts.sending.lock();
    let defaults = Defaults::for_sending(context, &call)?;
    let unsigned = complete(context, &fields, call, &defaults)?;
    let signature = sign_message(key, unsigned.signature_hash()).map_err(internal)?;
    then(unsigned.into_signed(signature).into())
}

pub(super) fn sign(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let [address, message] = positional(params, ["address", "message"])?;
    sign_hash(context, &address, || Ok(eip191_hash_message(message.required::<Bytes>()?)))
}

pub(super) fn personal_sign(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let [message, address, _] = positional(params, ["message", "address", "password"])?;
    sign_hash(context, &address, || Ok(eip191_hash_message(message.required::<Bytes>()?)))
}

pub(super) fn sign_typed_data(context: &Context, params: Params<'_>) -> Result<Bytes> {
    let [address, data] = positional(params, ["address", "typedData"])?;
    sign_hash(context, &address, || typed_data::signing_hash(&data))
}

fn sign_hash(context: &Context, address: &Param<'_>, hash: impl FnOnce() -> Result<B256>) -> Result<Bytes> {
    let key = context.accounts.key_of(address.required()?)?;
    Ok(sign_message(key, hash()?).map_err(internal)?.as_bytes().into())
}
