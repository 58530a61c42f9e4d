//! What the pool admits and refuses.

use alloy_consensus::{TxEip1559, TxLegacy};
use alloy_primitives::keccak256;
use bcube_ledger::*;

use crate::chain::*;

fn unprotected() -> Vec<u8> {
    sign(2, TxLegacy { gas_limit: 21_000, gas_price: 10, to: PAYEE.into(), ..TxLegacy::default() })
}

#[test]
fn every_refusal_has_geths_words_and_changes_nothing() {
    let mut config = config();
    config.alloc.get_mut(&user(3)).unwrap().code = vec![0].into();
    let chain = Chain::new(config);
    let ledger = &chain.ledger;
    chain.execute(&sign(1, payment(0)));
    let pooled = sign(1, payment(1));
    ledger.submit(&pooled).unwrap();
    assert_eq!(ledger.take_new_transactions(), [Bytes::from(pooled.clone())]);

    let next = || payment(2);
    let mut high_s = sign(1, next());
    high_s.iter_mut().rev().take(32).for_each(|byte| *byte = 0xee);
    for (raw, words) in [
        (pooled.clone(), "already known"),
        (sign(1, payment(0)), "nonce too low: next nonce 1, tx nonce 0"),
        (sign(1, message(0, PAYEE, &[])), "nonce too low: next nonce 1, tx nonce 0"),
        (sign(1, payment(4_097)), "nonce too high"),
        (sign(1, payment(u64::MAX)), "nonce has max value"),
        (sign(1, message(1, PAYEE, &[])), "replacement transaction underpriced"),
        (sign(1, TxEip1559 { max_fee_per_gas: 21, ..payment(1) }), "replacement transaction underpriced"),
        (sign(9, payment(0)), "insufficient funds for gas * price + value"),
        (sign(1, TxEip1559 { value: U256::MAX, ..next() }), "insufficient funds for gas * price + value"),
        (sign(3, payment(0)), "sender not an eoa"),
        (sign(1, TxEip1559 { chain_id: 1, ..next() }), "invalid sender: invalid chain id"),
        (high_s, "invalid sender: invalid transaction v, r, s values"),
        (unprotected(), "only replay-protected (EIP-155) transactions allowed"),
        (sign(1, TxEip1559 { gas_limit: 20_999, ..next() }), "intrinsic gas too low"),
        (sign(1, TxEip1559 { gas_limit: 21_016, input: [1].into(), ..next() }), "insufficient gas for floor"),
        (sign(1, TxEip1559 { gas_limit: 30_000_001, ..next() }), "exceeds block gas limit"),
        (sign(1, TxEip1559 { gas_limit: (1 << 24) + 1, ..next() }), "transaction gas limit too high"),
        (sign(1, TxEip1559 { max_fee_per_gas: 6, ..next() }), "max fee per gas less than block base fee"),
        (sign(1, TxEip1559 { max_priority_fee_per_gas: 21, ..next() }), "max priority fee per gas higher"),
        (sign(1, message(2, None, &[0; 49_153])), "max initcode size exceeded"),
        (sign(1, message(2, PAYEE, &vec![0; MAX_TRANSACTION_BYTES])), "oversized data"),
        (vec![3, 0xc0], "transaction type not supported"),
        (vec![4, 0xc0], "transaction type not supported"),
        ([sign(1, next()), vec![0]].concat(), "rlp:"),
        (vec![], "rlp:"),
    ] {
        let refusal = ledger.submit(&raw).unwrap_err().to_string();
        assert!(refusal.starts_with(words), "{refusal}, not {words}");
        assert_eq!(ledger.pooled_transactions(), [Bytes::from(pooled.clone())]);
        assert_eq!(ledger.pending_nonce(user(1)).unwrap(), 2);
        assert!(ledger.take_new_transactions().is_empty());
    }
}

#[test]
fn the_genesis_file_can_allow_transactions_without_a_chain_id() {
    let chain = Chain::new(ChainConfig { allow_unprotected: true, ..config() });
    assert!(chain.execute(&unprotected()).receipt.status());
}

#[test]
fn filling_a_gap_releases_what_waited_behind_it() {
    let chain = Chain::new(config());
    for nonce in [0, 2, 3] {
        chain.ledger.submit(&sign(1, payment(nonce))).unwrap();
    }
    assert_eq!(chain.ledger.pending_nonce(user(1)).unwrap(), 1);
    assert!(matches!(chain.ledger.pool_status(), PoolStatus { pending: 1, queued: 2, .. }));
    assert_eq!(chain.confirm_pool().transactions, 1);
    chain.ledger.submit(&sign(1, payment(1))).unwrap();
    assert_eq!(chain.ledger.pending_nonce(user(1)).unwrap(), 4);
    assert_eq!(chain.confirm_pool().transactions, 3);
}

#[test]
fn a_dearer_transaction_replaces_one_in_the_pool() {
    let chain = Chain::new(config());
    let old = chain.ledger.submit(&sign(1, payment(0))).unwrap();
    assert_eq!(chain.ledger.pooled_transaction(old).unwrap().signer(), user(1));
    chain.execute(&sign(1, TxEip1559 { max_fee_per_gas: 22, max_priority_fee_per_gas: 4, ..payment(0) }));
    assert_eq!(chain.ledger.pooled_transaction(old), None);
    assert_eq!(chain.read().transaction(old).unwrap(), None);
}

#[test]
fn a_transaction_in_flight_reserves_its_cost_and_survives_a_skipped_slot() {
    let chain = Chain::new(config());
    let half = |nonce| sign(1, TxEip1559 { value: U256::from(FUNDS / 2), ..payment(nonce) });
    chain.ledger.submit(&half(0)).unwrap();
    assert!(!chain.ledger.build_payload(0).is_empty());
    assert!(matches!(chain.ledger.submit(&half(1)), Err(Refusal::InsufficientFunds { .. })));
    chain.confirm(None);
    assert_eq!(chain.confirm_pool().transactions, 1);
}

#[test]
fn a_transaction_that_was_left_out_is_proposed_again() {
    let chain = Chain::new(config());
    let second = sign(1, payment(1));
    chain.ledger.submit(&second).unwrap();
    assert_eq!(chain.confirm_entries(&[second, sign(1, payment(0))]).left_out, 1);
    assert_eq!(chain.confirm_pool().transactions, 1);
}

#[test]
fn a_client_that_races_the_blocks_always_finds_its_transaction_and_its_nonce() {
    let chain = Chain::new(config());
    let ledger = &chain.ledger;
    std::thread::scope(|scope| {
        let client = scope.spawn(|| {
            for nonce in 0..300 {
                assert_eq!(ledger.pending_nonce(user(1)).unwrap(), nonce);
                let raw = sign(1, payment(nonce));
                ledger.submit(&raw).unwrap();
                let pooled = ledger.pooled_transaction(keccak256(&raw));
                assert!(pooled.is_some() || chain.read().transaction(keccak256(&raw)).unwrap().is_some());
            }
        });
        while !client.is_finished() {
            assert_eq!(chain.confirm_pool().left_out, 0);
        }
    });
    chain.confirm_pool();
    assert_eq!((chain.balance(PAYEE), ledger.pool_status()), (30_000, PoolStatus::default()));
}

#[test]
fn the_asking_tip_gets_past_a_queue_that_fills_blocks_by_gas_limit_or_by_bytes() {
    let by_gas = TxEip1559 { gas_limit: 15_000_000, ..payment(0) };
    let by_bytes = TxEip1559 { gas_limit: 1_400_000, input: vec![0; 125_000].into(), ..payment(0) };
    for filler in [by_gas, by_bytes] {
        let chain = Chain::new(ChainConfig { max_payload_bytes: 500_600, ..config() });
        for nonce in 0..30 {
            assert!(nonce > 1 || chain.ledger.asking_tip() == 0, "one leaves room");
            chain.ledger.submit(&sign(1, TxEip1559 { nonce, ..filler.clone() })).unwrap();
        }
        // It can't execute before the others, so it must not raise the advice.
        let teaser = TxEip1559 { max_priority_fee_per_gas: 1000, max_fee_per_gas: 2000, ..payment(30) };
        chain.ledger.submit(&sign(1, teaser)).unwrap();
        let tip = chain.ledger.asking_tip();
        assert_eq!(tip, u128::from(TIP) + 1);
        chain.execute(&sign(2, TxEip1559 { max_priority_fee_per_gas: tip, ..message(0, PAYEE, &[0; 1000]) }));
    }
}

#[test]
fn a_batch_that_is_overdue_commits_the_slots_that_it_has_executed() {
    let chain = Chain::new(config());
    let block = |slot| Confirmed::Slot(confirmed(slot, Some(payload(&[sign(1, payment(slot))]))));
    assert_eq!(chain.ledger.apply_until(&[0, 1, 2].map(block), &[], &|| true).unwrap().len(), 1);
    assert_eq!((chain.ledger.next_slot(), chain.crashed().balance(PAYEE)), (1, 100));
}
