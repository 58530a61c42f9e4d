//! Signs Ethereum transactions.

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{SignableTransaction, TxEip1559, TxEnvelope};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Address, B256, Signature, U256};
use serde::Deserialize;

pub(crate) const PAYEE: Address = Address::repeat_byte(0xAB);

pub(crate) fn ether(count: u64) -> U256 {
    U256::from(count) * U256::from(10_u64.pow(18))
}

/// One ether to `PAYEE` on the default chain, with gas to spare for a small contract.
pub(crate) fn payment(nonce: u64) -> TxEip1559 {
    TxEip1559 {
        chain_id: 1337,
        nonce,
        gas_limit: 200_000,
        max_fee_per_gas: 3_000_000_000,
        max_priority_fee_per_gas: 1_000_000_000,
        to: PAYEE.into(),
        value: ether(1),
        ..Default::default()
    }
}

pub(crate) fn encode(transaction: TxEip1559, signature: Signature) -> Vec<u8> {
    TxEnvelope::from(transaction.into_signed(signature)).encoded_2718()
}

#[derive(Deserialize)]
pub(crate) struct Wallet {
    pub address: Address,
    pub private_key: B256,
}

impl Wallet {
    pub(crate) fn signature(&self, transaction: &TxEip1559) -> Signature {
        sign_message(self.private_key, transaction.signature_hash()).unwrap()
    }

    pub(crate) fn sign(&self, transaction: TxEip1559) -> Vec<u8> {
        let signature = self.signature(&transaction);
        encode(transaction, signature)
    }
}
