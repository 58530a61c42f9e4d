//! The rules that a transaction must meet whatever the state. The pool and blocks share them.

use alloy_consensus::transaction::SignerRecoverable;
use alloy_consensus::{Signed, Transaction as _, TxEnvelope, TxLegacy};
use alloy_eips::eip2718::{Decodable2718, Encodable2718};
use alloy_primitives::{Address, U256};
use revm::context_interface::cfg::gas::calculate_initial_tx_gas;

use crate::fork::{FORK, MAX_TRANSACTION_GAS};
use crate::rules::Rules;
use crate::{Refusal, payload};

/// The longest transaction that the pool admits.
pub const MAX_TRANSACTION_BYTES: usize = 128 * 1024;

/// EIP-7702
const SET_CODE_TYPE: u8 = 4;

/// The pool takes nothing that it could not propose.
pub(crate) fn check_size(raw: &[u8], rules: &Rules) -> Result<(), Refusal> {
    let room = rules.max_payload_bytes().saturating_sub(payload::HEADER_BYTES + payload::LENGTH_BYTES);
    let limit = MAX_TRANSACTION_BYTES.min(room);
    if raw.len() > limit {
        return Err(Refusal::Oversized { size: raw.len(), limit });
    }
    Ok(())
}

/// As [`decode`], for the types that these rules know.
pub(crate) fn decode_under(raw: &[u8], rules: &Rules) -> Result<TxEnvelope, Refusal> {
    match raw.first() {
        Some(&SET_CODE_TYPE) if !rules.settings.has_revision_2() => {
            Err(Refusal::UnsupportedType(SET_CODE_TYPE))
        }
        _ => decode(raw),
    }
}

/// Accepts only the canonical encoding, so the hash of `raw` is the transaction's hash.
pub(crate) fn decode(raw: &[u8]) -> Result<TxEnvelope, Refusal> {
    let decoded = match raw.first() {
        None => return Err(Refusal::Malformed("it is empty".into())),
        Some(1 | 2 | &SET_CODE_TYPE) => TxEnvelope::decode_2718_exact(raw).map_err(alloy_rlp::Error::from),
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
pub(crate) fn check(transaction: &TxEnvelope, rules: &Rules) -> Result<(), Refusal> {
    match transaction.chain_id() {
        Some(found) if found != rules.chain_id => {
            return Err(Refusal::WrongChain { found, expected: rules.chain_id });
        }
        None if !rules.allow_unprotected => return Err(Refusal::Unprotected),
        _ => {}
    }
    if transaction.nonce() == u64::MAX {
        return Err(Refusal::NonceMax);
    }
    let (size, limit) = (transaction.input().len(), rules.max_code_bytes().saturating_mul(2));
    if transaction.is_create() && size > limit {
        return Err(Refusal::InitCodeSize { size, limit });
    }
    if transaction.authorization_count() == Some(0) {
        return Err(Refusal::Forbidden("EIP-7702 transaction with empty auth list".into()));
    }
    check_gas(transaction, rules)?;
    let fee_cap = transaction.max_fee_per_gas();
    if transaction.priority_fee_or_price() > fee_cap {
        return Err(Refusal::TipAboveFeeCap);
    }
    if fee_cap < rules.base_fee.into() {
        return Err(Refusal::FeeCapTooLow { fee_cap, base_fee: rules.base_fee });
    }
    max_cost(transaction).map(drop)
}

fn check_gas(transaction: &TxEnvelope, rules: &Rules) -> Result<(), Refusal> {
    let gas = transaction.gas_limit();
    if gas > rules.gas_limit() {
        return Err(Refusal::BlockGasLimit { gas, limit: rules.gas_limit() });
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
        transaction.authorization_count().unwrap_or(0),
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
