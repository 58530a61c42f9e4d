//! A transaction that something else must sign.

use alloy_consensus::{SignableTransaction, TxEip1559};
use alloy_primitives::{Address, Bytes, U64, U128};
use serde_json::{Value, json};

/// It ends a command where that would have sent it.
#[derive(Debug, thiserror::Error)]
#[error("the transaction was not signed")]
pub(super) struct Unsigned {
    pub from: Address,
    pub transaction: TxEip1559,
}

impl Unsigned {
    /// The fields of `eth_signTransaction`, and the bytes that a wallet signs. A multisignature needs only `to`, `value`
    /// and `data`.
    pub(super) fn to_json(&self) -> Value {
        let transaction = &self.transaction;
        json!({
            "type": "0x2",
            "chainId": U64::from(transaction.chain_id),
            "from": self.from.to_string(),
            "to": transaction.to.to().map(Address::to_string),
            "value": transaction.value,
            "data": transaction.input,
            "nonce": U64::from(transaction.nonce),
            "gas": U64::from(transaction.gas_limit),
            "maxFeePerGas": U128::from(transaction.max_fee_per_gas),
            "maxPriorityFeePerGas": U128::from(transaction.max_priority_fee_per_gas),
            "unsigned": Bytes::from(transaction.encoded_for_signing()),
            "signingHash": transaction.signature_hash(),
        })
    }
}
