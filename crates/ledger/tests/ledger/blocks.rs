//! What a payload comes to.

use alloy_consensus::{Block as EthereumBlock, BlockBody, TxEip1559, TxEip2930, TxLegacy, proofs};
use alloy_primitives::keccak256;
use bcube_ledger::*;
use proptest::prelude::*;

use crate::chain::*;

#[test]
fn all_three_types_pay_the_payee_tip_the_proposer_and_burn_the_base_fee() {
    let chain = Chain::new(config());
    let TxEip1559 { to, value, gas_limit, chain_id, .. } = payment(0);
    let gas_price = (BASE_FEE + TIP).into();
    let legacy = TxLegacy {
        chain_id: Some(chain_id),
        nonce: 1,
        gas_price,
        gas_limit,
        to,
        value,
        ..Default::default()
    };
    let listed = TxEip2930 { chain_id, nonce: 2, gas_price, gas_limit, to, value, ..Default::default() };
    for raw in [sign(1, payment(0)), sign(1, legacy), sign(1, listed)] {
        chain.ledger.submit(&raw).unwrap();
    }
    let applied = chain.confirm_pool();
    assert_eq!((applied.number, applied.transactions, applied.gas_used, applied.left_out), (1, 3, 63_000, 0));
    assert_eq!(chain.balance(PAYEE), 300);
    assert_eq!(chain.balance(PROPOSER), 63_000 * TIP);
    assert_eq!(chain.balance(user(1)), FUNDS - 300 - 63_000 * (BASE_FEE + TIP));
    assert_eq!(chain.ledger.pool_status(), PoolStatus::default());
    chain.assert_state_is_just(&[user(1), user(2), user(3), PAYEE, PROPOSER], &[]);

    let block = chain.read().block(1).unwrap().unwrap();
    let transactions: Vec<_> =
        block.transactions.iter().map(|done| done.transaction.inner().clone()).collect();
    let receipts: Vec<_> = block.transactions.iter().map(|done| done.receipt.clone()).collect();
    assert_eq!(block.header.transactions_root, proofs::calculate_transaction_root(&transactions));
    assert_eq!(block.header.receipts_root, proofs::calculate_receipt_root(&receipts));
    assert_eq!(block.header.hash_slow(), applied.hash);
    assert_eq!(chain.read().block_number(applied.hash).unwrap(), Some(1));
    let body = BlockBody { transactions, ommers: vec![], withdrawals: Some(Default::default()) };
    assert_eq!(
        block.size_bytes(),
        alloy_rlp::encode(EthereumBlock::new(block.header.inner().clone(), body)).len()
    );
    for number in [0, 1] {
        let whole = chain.read().block(number).unwrap().unwrap();
        let summary = chain.read().block_summary(number).unwrap().unwrap();
        let hashes = Vec::from_iter(whole.transactions.iter().map(|done| *done.transaction.tx_hash()));
        assert_eq!((summary.size_bytes, summary.transactions), (whole.size_bytes(), hashes));
        assert_eq!(summary.header, whole.header);
    }
    assert_eq!(chain.read().block_summary(2).unwrap(), None);
    let executed = sign(1, payment(0));
    for refusal in [chain.ledger.submit(&executed), chain.ledger.submit_relayed(&executed)] {
        assert!(matches!(refusal, Err(Refusal::NonceTooLow { nonce: 0, next: 3 })), "{refusal:?}");
    }
    let last = &block.transactions[2];
    assert_eq!((last.index, last.transaction.signer(), last.effective_gas_price), (2, user(1), gas_price));
    assert_eq!((last.gas_used, last.receipt.cumulative_gas_used()), (21_000, 63_000));
}

#[test]
fn a_node_that_never_saw_the_transactions_gets_the_same_block() {
    let (proposer, other) = (Chain::new(config()), Chain::new(config()));
    for nonce in 0..40 {
        proposer.ledger.submit(&sign(1, payment(nonce))).unwrap();
    }
    let applied = proposer.confirm_pool();
    assert_eq!(applied.transactions, 40);
    assert_eq!(other.confirm(proposer.ledger.payload(0).unwrap().map(Vec::from)), Some(applied));
}

#[test]
fn a_skipped_slot_makes_no_block_and_the_next_header_shows_it() {
    let chain = Chain::new(config());
    assert_eq!(chain.confirm(None), None);
    assert_eq!(chain.confirm_pool().fault, None);
    let read = chain.read();
    let (genesis, block) = (read.block(0).unwrap().unwrap(), read.block(1).unwrap().unwrap());
    assert_eq!((genesis.slot(), block.slot()), (None, Some(1)));
    assert_eq!(
        (block.header.parent_hash, block.header.timestamp),
        (genesis.header.hash(), genesis.header.timestamp)
    );
    assert_eq!(read.slot(0).unwrap(), Some(StoredSlot { block_number: None, record: b"record 0".to_vec() }));
    assert_eq!(read.slot(1).unwrap().unwrap().block_number, Some(1));
    assert_eq!(chain.ledger.payload(0).unwrap(), None);
    assert_eq!(chain.ledger.payload(1).unwrap(), Some(Bytes::new()));
    chain.assert_state_is_just(&[user(1), user(2), user(3)], &[]);

    for slot in [1, 3] {
        let wrong = confirmed(slot, None);
        assert!(matches!(chain.ledger.apply(wrong), Err(LedgerError::OutOfOrder { expected: 2, .. })));
    }
}

#[test]
fn invalid_transactions_are_left_out_free_of_charge() {
    let chain = Chain::new(config());
    chain.confirm_entries(&[sign(1, payment(0))]);
    let applied = chain.confirm_entries(&[
        sign(1, payment(0)),
        sign(1, payment(1)),
        sign(1, payment(1)),
        sign(2, payment(1)),
        sign(2, TxEip1559 { chain_id: 1, ..payment(0) }),
        sign(2, TxEip1559 { value: U256::from(FUNDS), ..payment(0) }),
        sign(2, TxEip1559 { max_fee_per_gas: 6, ..payment(0) }),
        sign(2, TxEip1559 { max_fee_per_gas: u128::MAX, ..payment(0) }),
        sign(2, TxEip1559 { gas_limit: (1 << 24) + 1, ..payment(0) }),
        sign(2, TxLegacy { gas_limit: 21_000, gas_price: 10, to: PAYEE.into(), ..Default::default() }),
        sign(9, payment(0)),
        b"not a transaction".to_vec(),
        sign(1, payment(2)),
    ]);
    assert_eq!((applied.transactions, applied.left_out, applied.gas_used), (2, 11, 42_000));
    assert_eq!((chain.balance(user(2)), chain.balance(PAYEE)), (FUNDS, 300));
}

#[test]
fn a_faulty_payload_makes_an_empty_block() {
    let chain = Chain::new(ChainConfig { gas_limit: 42_000, max_payload_bytes: 1_000, ..config() });
    let good = sign(1, payment(0));
    let with = |entry| payload(&[good.clone(), entry]);
    for (payload, fault) in [
        (with(sign(2, TxEip1559 { gas_limit: 21_001, ..payment(0) })), PayloadFault::OverGasLimit),
        (with(sign(2, TxEip1559 { gas_limit: u64::MAX, ..payment(0) })), PayloadFault::OverGasLimit),
        (payload(&[good.clone(), vec![], vec![]]), PayloadFault::OverGasLimit),
        (with(vec![0; 1_000]), PayloadFault::TooLong),
        (with(vec![]).split_last().unwrap().1.to_vec(), PayloadFault::Truncated),
        (vec![2], PayloadFault::UnknownVersion(2)),
    ] {
        let applied = chain.confirm(Some(payload)).unwrap();
        assert_eq!((applied.transactions, applied.fault), (0, Some(fault)));
    }
    assert_eq!(chain.confirm(Some(with(sign(2, payment(0))))).unwrap().transactions, 2);
}

#[test]
fn a_transaction_pays_for_the_least_share_of_its_gas_limit() {
    let chain = Chain::new(ChainConfig { min_gas_charge_percent: 50, ..config() });
    assert_eq!(chain.execute(&sign(1, TxEip1559 { gas_limit: 100_000, ..payment(0) })).gas_used, 50_000);
    assert_eq!(chain.balance(user(1)), FUNDS - 100 - 50_000 * (BASE_FEE + TIP));
    assert_eq!(chain.balance(PROPOSER), 50_000 * TIP);
    assert_eq!(chain.execute(&sign(1, TxEip1559 { gas_limit: 30_000, ..payment(1) })).gas_used, 21_000);
}

#[test]
fn consecutive_nonces_execute_across_the_blocks_of_two_proposers() {
    let small = || Chain::new(ChainConfig { gas_limit: 42_000, ..config() });
    let (first, second) = (small(), small());
    for nonce in 0..3 {
        first.ledger.submit(&sign(1, payment(nonce))).unwrap();
    }
    let early = first.ledger.build_payload(0);
    // The payload may outrun the gossip.
    second.ledger.note_in_flight(0, &early);
    for raw in first.ledger.take_new_transactions() {
        second.ledger.submit(&raw).unwrap();
    }
    let late = second.ledger.build_payload(1);
    assert_eq!(second.ledger.pending_nonce(user(1)).unwrap(), 3);
    assert_eq!(second.confirm(Some(early)).unwrap().transactions, 2);
    assert_eq!(second.confirm(Some(late)).unwrap().transactions, 1);
}

#[test]
fn a_payload_keeps_to_its_bytes_and_shrinks_when_execution_lags() {
    let raw: Vec<_> = (0..12).map(|nonce| sign(1, payment(nonce))).collect();
    let chain = Chain::new(ChainConfig { max_payload_bytes: payload(&raw[..5]).len(), ..config() });
    for raw in &raw {
        chain.ledger.submit(raw).unwrap();
    }
    assert_eq!(chain.ledger.build_payload(0), payload(&raw[..5]));
    assert_eq!(chain.ledger.build_payload_behind(1, 2), payload(&raw[5..7]));
}

#[test]
fn no_bytes_stop_a_node_or_make_money() {
    let chain = Chain::new(config());
    let bytes = |length| prop::collection::vec(any::<u8>(), 0..length);
    proptest!(ProptestConfig::with_cases(64), |(
        noise in bytes(200),
        code in bytes(40),
        flips in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    )| {
        let nonce = chain.read().account(user(1), chain.read().head().unwrap().number).unwrap().nonce;
        let deployment = sign(1, message(nonce, None, &code));
        let mut damaged = sign(2, payment(0));
        for (index, mask) in flips {
            *index.get_mut(&mut damaged) ^= mask | 1;
        }
        prop_assume!(damaged != sign(2, payment(0)));
        for raw in [&noise, &damaged] {
            assert!(chain.ledger.submit(raw).is_err());
            chain.ledger.note_in_flight(chain.ledger.next_slot(), raw);
        }
        assert_eq!(chain.confirm(Some([&[1], &noise[..]].concat())).unwrap().transactions, 0);
        assert_eq!(chain.confirm_entries(&[noise, damaged, deployment.clone()]).transactions, 1);
        assert!(chain.read().transaction(keccak256(deployment)).unwrap().is_some());
    });
    assert_eq!((chain.balance(user(2)), chain.balance(PAYEE)), (FUNDS, 0));
}
