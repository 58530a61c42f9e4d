//! The rules that a transaction must meet whatever the state. The pool and blocks share them.

use alloy_consensus::transaction::SignerRecoverable;
use alloy_consensus::{Signed, Transaction as _, TxEnvelope, TxLegacy};
use alloy_eips::eip2718::{Decodable2718, Encodable2718};
use alloy_primitives::{Address, U256};
use revm::context_interface::cfg::gas::calculate_initial_tx_gas;
use revm::primitives::eip3860::MAX_INITCODE_SIZE;

use crate::fork::{FORK, MAX_TRANSACTION_GAS};
use crate::{ChainConfig, Refusal, payload};

/// The longest transaction that the pool admits.
pub const MAX_TRANSACTION_BYTES: usize = 128 * 1024;

/// The pool takes nothing that it could not propose.
pub(crate) fn check_size(raw: &[u8], config: &ChainConfig) -> Result<(), Refusal> {
    let room = config.max_payload_bytes.saturating_sub(payload::HEADER_BYTES + payload::LENGTH_BYTES);
    let limit = MAX_TRANSACTION_BYTES.min(room);
    if raw.len() > limit {
        return Err(Refusal::Oversized { size: raw.len(), limit });
    }
    Ok(())
}

/// Accepts only the canonical encoding, so the hash of `raw` is the transaction's hash.
pub(crate) fn decode(raw: &[u8]) -> Result<TxEnvelope, Refusal> {
    let decoded = match raw.first() {
        None => return Err(Refusal::Malformed("it is empty".into())),
        Some(1 | 2) => TxEnvelope::decode_2718_exact(raw).map_err(alloy_rlp::Error::from),
        Some(&kind @ ..0x80) => return Err(Refusal::UnsupportedType(kind)),
        // The envelope's decoder would hide the cause behind "unexpected type".
        Some(_) => Signed::<TxLegacy>::rlp_decode(&mut &raw[..]).map(TxEnvelope::from),
    };
    let decoded = decoded.map_err(|error| Refusal::Malformed(error.to_string()))?;
    if decoded.encoded_2718() != raw {
        return Err(Refusal::Malformed("its encoding is not canonical".into()));
    }
    Ok(decoded)
}

/// Everything but the signature, which costs far more to check.
pub(crate) fn check(transaction: &TxEnvelope, config: &ChainConfig) -> Result<(), Refusal> {
    match transaction.chain_id() {
        Some(found) if found != config.chain_id => {
            return Err(Refusal::WrongChain { found, expected: config.chain_id });
        }
        None if !config.allow_unprotected => return Err(Refusal::Unprotected),
        _ => {}
    }
    if transaction.nonce() == u64::MAX {
        return Err(Refusal::NonceMax);
    }
    let size = transaction.input().len();
    if transaction.is_create() && size > MAX_INITCODE_SIZE {
        return Err(Refusal::InitCodeSize { size, limit: MAX_INITCODE_SIZE });
    }
    check_gas(transaction, config)?;
    let fee_cap = transaction.max_fee_per_gas();
    if transaction.priority_fee_or_price() > fee_cap {
        return Err(Refusal::TipAboveFeeCap);
    }
    if fee_cap < config.base_fee.into() {
        return Err(Refusal::FeeCapTooLow { fee_cap, base_fee: config.base_fee });
    }
    max_cost(transaction).map(drop)
}

fn check_gas(transaction: &TxEnvelope, config: &ChainConfig) -> Result<(), Refusal> {
    let gas = transaction.gas_limit();
    if gas > config.gas_limit {
        return Err(Refusal::BlockGasLimit { gas, limit: config.gas_limit });
    }
    if gas > MAX_TRANSACTION_GAS {
        return Err(Refusal::GasCap { gas, cap: MAX_TRANSACTION_GAS });
    }
    let listed = transaction.access_list().map_or(&[][..], |list| list);
    let listed_keys: usize = listed.iter().map(|item| item.storage_keys.len()).sum();
    let least = calculate_initial_tx_gas(
        FORK,
        transaction.input(),
        transaction.is_create(),
        listed.len() as u64,
        listed_keys as u64,
        0,
        None,
    );
    if gas < least.initial_total_gas() {
        return Err(Refusal::IntrinsicGas { gas, needed: least.initial_total_gas() });
    }
    if gas < least.floor_gas() {
        return Err(Refusal::FloorGas { gas, needed: least.floor_gas() });
    }
    Ok(())
}

/// The balance that the sender must hold. `revm` reckons fees in 128 bits, so a larger fee is refused.
pub(crate) fn max_cost(transaction: &TxEnvelope) -> Result<U256, Refusal> {
    let fee = transaction.max_fee_per_gas().checked_mul(transaction.gas_limit().into());
    fee.and_then(|fee| transaction.value().checked_add(U256::from(fee))).ok_or(Refusal::CostOverflow)
}

/// Refuses a high `s` too (EIP-2).
pub(crate) fn recover_sender(transaction: &TxEnvelope) -> Result<Address, Refusal> {
    transaction.recover_signer().map_err(|_| Refusal::InvalidSignature)
}
