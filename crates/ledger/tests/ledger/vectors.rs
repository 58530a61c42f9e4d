//! Ethereum's published transaction tests.

use std::collections::BTreeMap;

use alloy_consensus::{Transaction, TxEnvelope};
use alloy_eips::eip2718::Decodable2718;
use bcube_ledger::*;

use crate::chain::*;

/// Cases that are well formed but could never execute here, with the start of their refusal.
const NEVER_EXECUTABLE: &[(&str, &str)] = &[
    // The gas price does not fit in 128 bits.
    ("ttEIP1559/GasLimitPriceProductOverflowtMinusOne", "rlp: malformed transaction: overflow"),
    ("ttGasPrice/TransactionWithHighGasPrice", "rlp: malformed transaction: overflow"),
    ("ttVValue/V_equals38", "rlp: malformed transaction: overflow"),
    // The gas limit is 2^63 or more.
    ("ttGasLimit/TransactionWithHighGasLimit63", "exceeds block gas limit"),
    ("ttGasLimit/TransactionWithHighGasLimit63Plus1", "exceeds block gas limit"),
    ("ttGasLimit/TransactionWithHighGasLimit64Minus1", "exceeds block gas limit"),
    // The case predates EIP-7623.
    ("ttEIP2028/DataTestSufficientGas2028", "insufficient gas for floor data gas cost"),
    // No balance covers the value and the fee.
    ("ttValue/TransactionWithHighValue", "insufficient funds for gas * price + value: gas * price must"),
];

#[test]
#[ignore = "reads the shared vectors"]
fn shared_transactions_execute_or_are_refused_as_ethereums_tests_say() {
    let shared = std::env::var("BCUBE_SHARED").expect("BCUBE_SHARED names the directory of shared files");
    let cases = std::fs::read_to_string(format!("{shared}/vectors/transactions.jsonl")).unwrap();
    let config = ChainConfig { chain_id: 1, base_fee: 0, allow_unprotected: true, ..config() };
    let unfunded = Chain::new(config.clone());
    let (mut executed, mut refused, mut never_executable) = (0, 0, BTreeMap::new());
    for line in cases.lines() {
        let case: BTreeMap<String, String> = serde_json::from_str(line).unwrap();
        let (name, raw) = (&case["name"], case["txbytes"].parse::<Bytes>().unwrap());
        let Some(sender) = case.get("sender").map(|sender| sender.parse().unwrap()) else {
            // The transaction itself must be at fault, not its sender's empty account.
            let refusal = unfunded.ledger.submit(&raw).expect_err(name);
            let of_state =
                matches!(refusal, Refusal::InsufficientFunds { .. } | Refusal::NonceTooHigh { .. });
            assert!(!of_state, "{name}: {refusal}");
            refused += 1;
            continue;
        };
        let nonce = TxEnvelope::decode_2718_exact(&raw).map_or(0, |decoded| decoded.nonce());
        let alloc =
            [(sender, GenesisAccount { balance: U256::MAX, nonce, ..GenesisAccount::default() })].into();
        let chain = Chain::new(ChainConfig { alloc, ..config.clone() });
        if let Err(refusal) = chain.ledger.submit(&raw) {
            never_executable.insert(name.clone(), refusal.to_string());
            continue;
        }
        chain.confirm_pool();
        let done = chain.read().transaction(case["hash"].parse().unwrap()).unwrap().expect(name);
        assert_eq!(done.transaction.signer(), sender, "{name}");
        executed += 1;
    }
    for (name, words) in NEVER_EXECUTABLE {
        assert!(never_executable.remove(*name).expect(name).starts_with(words), "{name}");
    }
    assert_eq!(never_executable, BTreeMap::new());
    assert!(executed > 0 && refused > 0);
    println!("{executed} executed, {refused} refused, {} never executable", NEVER_EXECUTABLE.len());
}
