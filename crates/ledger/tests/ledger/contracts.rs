//! Deploying, calling, and reading the past.

use alloy_consensus::TxEip1559;
use alloy_primitives::{BloomInput, hex, keccak256};
use bcube_ledger::*;

use crate::chain::*;

const CONTRACT: Address = Address::repeat_byte(0xcc);
/// With no input, returns slot 0. With a word, stores it in slot 0 and logs it as a topic.
const REGISTER: &[u8] = &hex!("36600c57 5f545f52 60205ff3 5b5f35 805f55 5f5fa1 00");

fn deployment(code: &[u8]) -> Vec<u8> {
    let length = code.len() as u8;
    [&[0x60, length, 0x60, 10, 0x5f, 0x39, 0x60, length, 0x5f, 0xf3], code].concat()
}

fn word(value: u8) -> B256 {
    B256::with_last_byte(value)
}

fn chain_with(code: &[u8]) -> Chain {
    let mut config = config();
    let storage = [(word(0), U256::from(5)), (word(1), U256::ZERO)].into();
    config
        .alloc
        .insert(CONTRACT, GenesisAccount { code: code.to_vec().into(), storage, ..Default::default() });
    Chain::new(config)
}

fn request(to: Address, input: &[u8]) -> CallRequest {
    CallRequest { to: Some(to), input: input.to_vec().into(), ..CallRequest::default() }
}

#[test]
fn a_contract_can_be_deployed_called_and_read_at_every_past_block() {
    let chain = Chain::new(config());
    let contract = chain.execute(&sign(1, message(0, None, &deployment(REGISTER)))).contract_address.unwrap();
    let before_writes = chain.read();
    for (nonce, value) in (1..).zip([7, 0, 9]) {
        assert!(chain.execute(&sign(1, message(nonce, contract, &word(value).0))).receipt.status());
        chain.assert_state_is_just(&[user(1), user(2), user(3), PROPOSER, contract], &[word(0)]);
    }
    let read = chain.read();
    for (number, value) in (1..).zip([0, 7, 0, 9]) {
        assert_eq!(read.storage(contract, word(0), number).unwrap(), U256::from(value));
        assert_eq!(read.call(&request(contract, &[]), number).unwrap()[..], word(value)[..]);
        assert_eq!(read.account(user(1), number).unwrap().nonce, number);
    }
    assert_eq!(read.code(contract, 0).unwrap(), Bytes::new());
    assert_eq!(read.code(contract, 1).unwrap(), *REGISTER);
    assert_eq!(read.account(user(1), 5).unwrap_err().to_string(), "block 5 not found: the head is block 4");
    assert_eq!(before_writes.head().unwrap().number, 1);
}

#[test]
fn a_block_sees_its_own_deployments_and_numbers_its_logs() {
    let chain = Chain::new(config());
    let contract = user(1).create(0);
    chain.confirm_entries(&[
        sign(1, message(0, None, &deployment(REGISTER))),
        sign(1, message(1, contract, &word(1).0)),
        sign(2, message(0, contract, &word(2).0)),
    ]);
    let block = chain.read().block(1).unwrap().unwrap();
    let last = &block.transactions[2];
    assert_eq!((last.first_log_index, last.receipt.logs()[0].topics()), (1, &[word(2)][..]));
    assert!(block.header.logs_bloom.contains_input(BloomInput::Raw(&word(1).0)));
    assert_eq!(chain.read().storage(contract, word(0), 1).unwrap(), U256::from(2));
}

#[test]
fn a_revert_keeps_its_data_costs_gas_and_leaves_no_log_or_write() {
    // Clears slot 0, logs, and reverts with the word 42.
    let chain = chain_with(&hex!("5f5f55 5f5fa0 602a5f52 60205ffd"));
    let (read, request) = (chain.read(), request(CONTRACT, &[]));
    for error in [read.call(&request, 0).unwrap_err(), read.estimate_gas(&request, 0).unwrap_err()] {
        assert!(matches!(error, CallError::Reverted(data) if data[..] == word(42)[..]));
    }
    let done = chain.execute(&sign(1, message(0, CONTRACT, &[])));
    assert!(!done.receipt.status() && done.receipt.logs().is_empty());
    assert_eq!(chain.balance(user(1)), FUNDS - done.gas_used * (BASE_FEE + TIP));
    assert_eq!(chain.read().storage(CONTRACT, word(0), 1).unwrap(), U256::from(5));
    chain.assert_state_is_just(&[user(1), user(2), user(3), PROPOSER, CONTRACT], &[word(0), word(1)]);
}

#[test]
fn an_estimate_is_enough_and_close_even_with_a_refund() {
    let chain = chain_with(REGISTER);
    let read = chain.read();
    assert_eq!(read.estimate_gas(&request(PAYEE, &[]), 0).unwrap(), 21_000);
    assert_eq!(read.estimate_gas(&request(PAYEE, &[1; 100]), 0).unwrap(), 25_000);
    let clear = request(CONTRACT, &word(0).0);
    let gas_limit = read.estimate_gas(&clear, 0).unwrap();
    let short = CallRequest { gas: Some(gas_limit * 63 / 64 - 1), ..clear };
    assert!(matches!(read.estimate_gas(&short, 0), Err(CallError::OutOfGas(_))));
    let done = chain.execute(&sign(1, TxEip1559 { gas_limit, ..message(0, CONTRACT, &word(0).0) }));
    assert!(done.receipt.status() && done.gas_used < gas_limit);
}

#[test]
fn an_estimate_covers_gas_that_a_contract_demands_but_does_not_spend() {
    // Halts unless more than 1,000,000 gas is left.
    let chain = chain_with(&hex!("620f4240 5a11 600a57 fe 5b"));
    let gas = chain.read().estimate_gas(&request(CONTRACT, &[]), 0).unwrap();
    assert!((1_021_000..1_040_000).contains(&gas), "{gas}");
}

#[test]
fn a_call_needs_no_funds_and_its_gas_is_capped() {
    // Returns the gas that is left.
    let chain = chain_with(&hex!("5a5f52 60205ff3"));
    let read = chain.read();
    let lavish = CallRequest {
        gas: Some(u64::MAX),
        gas_price: 1 << 90,
        value: U256::from(9),
        ..request(CONTRACT, &[])
    };
    for from in [PAYEE, CONTRACT] {
        let output = read.call(&CallRequest { from, ..lavish.clone() }, 0).unwrap();
        assert_eq!(U256::from_be_slice(&output), U256::from(CALL_GAS_CAP - 21_002));
    }
    for overflowing in
        [CallRequest { gas_price: u128::MAX, ..lavish.clone() }, CallRequest { value: U256::MAX, ..lavish }]
    {
        assert!(matches!(read.call(&overflowing, 0), Err(CallError::Failed(_))));
    }
}

#[test]
fn a_contract_sees_the_headers_values() {
    // Stores BLOCKHASH(NUMBER - 1), PREVRANDAO, TIMESTAMP, COINBASE, CHAINID, BASEFEE and Osaka's CLZ(1).
    let chain =
        chain_with(&hex!("6001430340 5f55 44600155 42600255 41600355 46600455 48600555 60011e600655"));
    chain.confirm(None);
    let parent = chain.confirm_pool();
    chain.execute(&sign(1, message(0, CONTRACT, &[])));
    let mix_hash = keccak256([&config().network[..], &2u64.to_be_bytes()].concat());
    let number = |value: u64| B256::from(U256::from(value));
    let expected = [
        parent.hash,
        mix_hash,
        number(1_001),
        PROPOSER.into_word(),
        number(CHAIN_ID),
        number(BASE_FEE),
        word(255),
    ];
    for (key, expected) in (0..).zip(expected) {
        assert_eq!(B256::from(chain.read().storage(CONTRACT, word(key), 2).unwrap()), expected);
    }
}

#[test]
fn selfdestruct_removes_only_a_contract_of_the_same_transaction() {
    // Writes slot 1, then sends its balance to the caller.
    let code = hex!("6001600155 33ff");
    let chain = chain_with(&code);
    let doomed = user(1).create(1);
    chain.execute(&sign(1, TxEip1559 { to: doomed.into(), ..payment(0) }));
    assert!(chain.execute(&sign(1, message(1, None, &code))).receipt.status());
    assert!(chain.execute(&sign(1, message(2, CONTRACT, &[]))).receipt.status());
    let read = chain.read();
    assert_eq!(read.account(doomed, 1).unwrap().balance, U256::from(100));
    assert_eq!(read.account(doomed, 2).unwrap(), Account::default());
    assert_eq!(read.storage(doomed, word(1), 2).unwrap(), U256::ZERO);
    assert_eq!(read.storage(CONTRACT, word(1), 3).unwrap(), U256::from(1));
    chain.assert_state_is_just(&[user(1), user(2), user(3), PROPOSER, CONTRACT], &[word(0), word(1)]);
}

#[test]
fn touching_an_empty_account_deletes_it_and_creates_none() {
    let mut config = ChainConfig { base_fee: 0, ..config() };
    config.alloc = [(PAYEE, GenesisAccount::default())].into();
    let chain = Chain::new(config);
    chain.assert_state_is_just(&[PAYEE], &[]);
    let free = TxEip1559 { max_fee_per_gas: 0, max_priority_fee_per_gas: 0, ..message(0, PAYEE, &[]) };
    chain.execute(&sign(1, free));
    chain.assert_state_is_just(&[user(1)], &[]);
}

#[test]
fn precompiles_and_odd_genesis_code_take_any_input() {
    let chain = chain_with(&hex!("ef01"));
    let precompiles = (1..=0x11).chain([0x100]).map(|number| Address::from_word(U256::from(number).into()));
    let inputs = [0, 128, 160, 192, 213, 288, 384].map(|length| vec![0xff; length]);
    let calls = precompiles.chain([CONTRACT]).flat_map(|to| inputs.iter().map(move |input| (to, input)));
    let entries: Vec<_> =
        (0..).zip(calls).map(|(nonce, (to, input))| sign(1, message(nonce, to, input))).collect();
    assert_eq!(chain.confirm_entries(&entries).transactions, entries.len());
}
