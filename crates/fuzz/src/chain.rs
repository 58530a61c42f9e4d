//! A small chain, and transactions that are valid on it.

use std::sync::LazyLock;

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{SignableTransaction, Signed, TxEip1559, TxEip2930, TxEnvelope, TxLegacy};
use alloy_eips::eip2718::Encodable2718;
use alloy_eips::eip2930::AccessListItem;
use alloy_primitives::{Address, B256, Signature, U256, address, b256, bytes};
use bcube_ledger::fuzz::Executor;
use bcube_ledger::{ChainConfig, GenesisAccount};

/// The first account of the usual test mnemonic.
pub(crate) const ALICE: Address = address!("f39Fd6e51aad88F6F4ce6aB8827279cffFb92266");
const ALICE_KEY: B256 = b256!("ac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80");
/// Stores its input, logs, and returns the input.
pub(crate) const CONTRACT: Address = Address::repeat_byte(0xe1);

pub(crate) fn config() -> ChainConfig {
    let alice = GenesisAccount { balance: U256::from(u128::MAX), ..Default::default() };
    let contract = GenesisAccount { code: bytes!("5f355f55 5f5fa0 365f5f37365ff3"), ..Default::default() };
    ChainConfig {
        chain_id: 1337,
        gas_limit: 1_000_000,
        base_fee: 7,
        min_gas_charge_percent: 50,
        allow_unprotected: true,
        timestamp: 1000,
        network: B256::repeat_byte(1),
        max_payload_bytes: 2000,
        registry: None,
        alloc: [(ALICE, alice), (CONTRACT, contract)].into(),
    }
}

/// One of each type, with nonces in order: a payment, a call and a deployment.
pub(crate) fn transactions() -> Vec<Vec<u8>> {
    let (chain_id, gas_limit, gas_price) = (1337, 100_000, 9);
    let listed = AccessListItem { address: CONTRACT, storage_keys: vec![B256::ZERO] };
    let (to, value) = (Address::repeat_byte(0xb0).into(), U256::from(5));
    vec![
        signed(TxLegacy { chain_id: Some(chain_id), gas_limit, gas_price, to, value, ..Default::default() }),
        signed(TxEip2930 {
            chain_id,
            nonce: 1,
            gas_limit,
            gas_price,
            to: CONTRACT.into(),
            input: bytes!("01"),
            access_list: vec![listed].into(),
            ..Default::default()
        }),
        signed(TxEip1559 {
            chain_id,
            nonce: 2,
            gas_limit,
            max_fee_per_gas: gas_price,
            max_priority_fee_per_gas: 1,
            input: bytes!("6001600155 60205ff3"),
            ..Default::default()
        }),
    ]
}

fn signed<T: SignableTransaction<Signature>>(transaction: T) -> Vec<u8>
where
    TxEnvelope: From<Signed<T>>,
{
    let signature = sign_message(ALICE_KEY, transaction.signature_hash()).unwrap();
    TxEnvelope::from(transaction.into_signed(signature)).encoded_2718()
}

pub(crate) fn payload(input: &[u8]) -> bool {
    static EXECUTOR: LazyLock<Executor> = LazyLock::new(|| Executor::in_memory(config()));
    EXECUTOR.payload(input, ALICE)
}
