//! What revision 2 changes in the EVM and in fees.

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_consensus::{TxEip1559, TxEip7702};
use alloy_eips::eip2935::HISTORY_STORAGE_ADDRESS;
use alloy_eips::eip7702::Authorization;
use alloy_primitives::{Address, B256, Bytes, TxKind, U256, bytes};
use bcube_ledger::{Confirmed, GenesisAccount, MAX_PROOF_AGE_BLOCKS, Refusal};

use crate::chain::*;

const COUNTER: Address = Address::repeat_byte(0xcc);

/// With a contract that adds one to the first word of its storage.
fn with_counter(changes: &str) -> Chain {
    let mut genesis = genesis(1, 0, changes);
    genesis.alloc.insert(COUNTER, GenesisAccount { code: bytes!("5f54 6001 01 5f55"), ..Default::default() });
    Chain::new(genesis)
}

/// Account 8 pays for account 9 to delegate to `delegate`, and calls it.
fn delegation(chain: &Chain, delegate: Address) -> Vec<u8> {
    let nonce = chain.ledger.pending_nonce(account(9)).unwrap();
    let unsigned = Authorization { chain_id: U256::from(CHAIN_ID), address: delegate, nonce };
    let signature = sign_message(secret(9), unsigned.signature_hash()).unwrap();
    let TxEip1559 { chain_id, nonce, gas_limit, max_fee_per_gas, .. } = chain.message(8, account(9), &[]);
    let (to, authorization_list) = (account(9), vec![unsigned.into_signed(signature)]);
    sign(
        8,
        TxEip7702 {
            chain_id,
            nonce,
            gas_limit,
            max_fee_per_gas,
            to,
            authorization_list,
            ..Default::default()
        },
    )
}

#[test]
fn a_delegation_is_stored_runs_in_later_blocks_and_can_be_cleared_but_only_from_revision_2_on() {
    let chain = with_counter("revision=1");
    let raw = delegation(&chain, COUNTER);
    assert_eq!(
        (chain.ledger.submit(&raw), chain.force(&raw).left_out),
        (Err(Refusal::UnsupportedType(4)), 1)
    );
    chain.send(0, approval("revision=2", 0)).unwrap();
    chain.reach_upgrade();

    let count = || chain.read().storage(account(9), B256::ZERO, chain.head()).unwrap().to::<u8>();
    let code = || chain.read().code(account(9), chain.head()).unwrap();
    chain.execute(&raw);
    assert_eq!((count(), code()), (1, [&[0xef, 1, 0], COUNTER.as_slice()].concat().into()));
    chain.execute(&sign(9, chain.message(9, account(9), &[])));
    let far_ahead = sign(9, TxEip1559 { nonce: 99, ..chain.message(9, account(9), &[]) });
    assert!(matches!(chain.ledger.submit(&far_ahead), Err(Refusal::NonceTooHigh { limit: 16, .. })));
    chain.execute(&delegation(&chain, Address::ZERO));
    assert_eq!((count(), code()), (2, Bytes::new()));
    chain.verify();
}

#[test]
fn contracts_read_the_hashes_of_blocks_from_the_last_one_of_revision_1_on() {
    let chain = with_counter("revision=1");
    let hash_of = |number: u64| {
        chain.call(0, HISTORY_STORAGE_ADDRESS, &U256::from(number).to_be_bytes::<32>()).unwrap()
    };
    chain.send(0, approval("revision=2", 0)).unwrap();
    assert_eq!(hash_of(0), Bytes::new());
    chain.reach_upgrade();
    chain.block(0);
    let stored = |number| chain.read().header(number).unwrap().unwrap().hash();
    assert_eq!([0, 1, 2].map(hash_of), [B256::ZERO, stored(1), stored(2)].map(Bytes::from));
}

#[test]
fn max_code_size_admits_a_larger_contract() {
    for (changes, is_deployed) in [("", false), ("max_code_size=32KiB", true)] {
        let chain = with_counter(changes);
        let deployment =
            TxEip1559 { gas_limit: 8_000_000, ..chain.message(0, TxKind::Create, &bytes!("617000 5f f3")) };
        assert_eq!(chain.execute(&sign(0, deployment)).receipt.status(), is_deployed);
    }
}

#[test]
fn under_eip1559_full_blocks_raise_the_fee_and_a_cheap_transaction_waits_until_it_falls() {
    let chain = with_counter("base_fee_rule=eip1559 base_fee=800 gas_limit=2000000");
    let cheap = sign(9, chain.message(9, COUNTER, &[]));
    let prices =
        [(); 3].map(|()| chain.execute(&sign(0, chain.message(0, COUNTER, &[]))).effective_gas_price);
    assert_eq!(prices, [800, 900, 1013], "room is sold by gas limit, though little of it was used");
    let hash = chain.ledger.submit(&cheap).unwrap();
    assert_eq!(chain.block(0).left_out + chain.block(0).transactions, 0);
    chain.skip_to(99);
    chain.block(0);
    assert_eq!(chain.read().transaction(hash).unwrap().unwrap().effective_gas_price, 800);
    chain.verify();
}

#[test]
fn an_empty_payload_makes_a_block_once_the_duration_is_over_or_settings_have_changed() {
    let chain = with_counter("empty_blocks=10s");
    chain.send(0, approval("empty_blocks=never", 0)).unwrap();
    let needs = |(slot, in_flight)| chain.ledger.needs_block(slot, in_flight);
    assert_eq!(
        [(9, None), (10, None), (11, Some(10)), (60, Some(59))].map(needs),
        [false, true, false, true]
    );
    chain.reach_upgrade();
    assert!(!needs((1_000_000, None)));
}

#[test]
fn the_state_can_be_proven_for_ten_thousand_blocks_back() {
    let chain = Chain::new(genesis(1, 0, "revision=1"));
    let pay =
        |to| chain.execute(&sign(0, TxEip1559 { value: U256::ONE, ..chain.message(0, account(to), &[]) }));
    (_, _) = (pay(30), pay(31));
    let empty = |slot| Confirmed::Slot(confirmed(slot, Default::default(), Vec::new()));
    chain.ledger.apply_all(&Vec::from_iter((2..=MAX_PROOF_AGE_BLOCKS).map(empty))).unwrap();
    let balance =
        |block| chain.read().proof(account(31), &[], block).unwrap().map(|it| it.account.balance.to());
    assert_eq!((chain.head(), [0, 1, 2].map(balance)), (10_001, [None, Some(0), Some(1u8)]));
}
