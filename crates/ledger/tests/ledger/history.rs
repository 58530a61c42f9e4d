//! Runs of slots: long skips, batches, and reading them back.

use alloy_primitives::{TxKind, hex};
use bcube_ledger::*;

use crate::chain::*;

fn skipped(slots: std::ops::Range<u64>) -> Confirmed {
    Confirmed::Skipped { slots, record: b"asleep".to_vec() }
}

fn block(slot: u64, entries: &[Vec<u8>]) -> Confirmed {
    Confirmed::Slot(confirmed(slot, Some(payload(entries))))
}

#[test]
fn a_blocks_hash_fixes_its_slot_and_its_root() {
    let head = |slot: u64, root| {
        let chain = Chain::new(config());
        let block = ConfirmedSlot { root, timestamp: 0, ..confirmed(slot, Some(Vec::new())) };
        chain.ledger.apply_all(&[skipped(0..slot), Confirmed::Slot(block)]).unwrap();
        chain.read().head().unwrap()
    };
    assert_eq!(head(1, root(7)).parent_beacon_block_root, Some(root(7)));
    assert_ne!(head(1, root(7)).hash(), head(1, root(8)).hash());
    assert_ne!(head(1, root(7)).hash(), head(2, root(7)).hash());
}

#[test]
fn any_number_of_skipped_slots_is_applied_at_once_and_ages_no_transaction() {
    const WAKE: u64 = 1 << 50;
    let chain = Chain::new(config());
    chain.confirm_pool();
    chain.ledger.submit(&sign(1, payment(0))).unwrap();
    chain.ledger.apply_all(&[skipped(1..WAKE)]).unwrap();
    assert_eq!(chain.confirm_pool().transactions, 1);

    let read = chain.read();
    let asleep = StoredSlot { block_number: None, record: b"asleep".to_vec() };
    for slot in [1, 12_345, WAKE - 1] {
        assert_eq!(read.slot(slot).unwrap().as_ref(), Some(&asleep));
    }
    assert_eq!(read.slot(WAKE).unwrap().unwrap().block_number, Some(2));
    assert_eq!(read.slot(WAKE + 1).unwrap(), None);
}

#[test]
fn runs_and_last_blocks_agree_with_the_slots_for_every_range() {
    let is_block = [false, true, true, false, false, false, true, false, false];
    let chain = Chain::new(config());
    is_block.iter().for_each(|is_block| _ = chain.confirm(is_block.then(Vec::new)));
    let read = chain.read();
    for (start, end) in (0..12).flat_map(|start| (0..12).map(move |end| (start, end))) {
        let mut expected: Vec<Run> = Vec::new();
        for slot in start..end.min(9) {
            match (is_block[slot as usize], expected.last_mut()) {
                (false, Some((slots, None))) => slots.end += 1,
                (is_block, _) => expected.push((slot..slot + 1, is_block.then(|| root(slot)))),
            }
        }
        for most in 0..8 {
            assert_eq!(read.runs(start..end, most).unwrap(), expected[..most.min(expected.len())]);
        }
    }
    let numbers = (0..11).map(|slot| read.last_block_before(slot).unwrap().map(|header| header.number));
    assert!(numbers.eq([0, 0, 1, 2, 2, 2, 2, 3, 3, 3].map(Some).into_iter().chain([None])));
}

#[test]
fn a_batch_makes_the_same_blocks_as_its_slots_one_by_one() {
    // Each call adds the parent block's hash to storage key 0.
    let runtime = hex!("6001 43 03 40 5f 54 01 5f 55");
    let deploy = [&hex!("69")[..], &runtime, &hex!("5f 52 600a 6016 f3")].concat();
    let contract = user(1).create(0);
    let call = |nonce| sign(1, message(nonce, contract, &[]));
    let slots = [
        block(0, &[sign(1, message(0, TxKind::Create, &deploy))]),
        block(1, &[call(1)]),
        skipped(2..5),
        block(5, &[call(1), call(2)]),
        block(6, &[sign(2, payment(0)), call(3)]),
    ];
    let (single, batched) = (Chain::new(config()), Chain::new(config()));
    batched.ledger.submit(&sign(2, payment(0))).unwrap();
    let expected: Vec<_> = slots.chunks(1).flat_map(|one| single.ledger.apply_all(one).unwrap()).collect();
    assert_eq!(batched.ledger.apply_all(&slots).unwrap(), expected);
    // What is announced as upcoming is only a hint, and may be anything.
    let (forewarned, upcoming) =
        (Chain::new(config()), [payload(&[call(2), call(9), vec![7]]).into(), vec![9].into()]);
    let applied = slots.chunks(2).flat_map(|two| forewarned.ledger.apply_all_before(two, &upcoming).unwrap());
    assert_eq!(applied.collect::<Vec<_>>(), expected);

    let read = batched.read();
    let hashes = (1..4).map(|number| U256::from_be_bytes(read.header(number).unwrap().unwrap().hash().0));
    assert_eq!(read.storage(contract, B256::ZERO, 4).unwrap(), hashes.fold(U256::ZERO, U256::wrapping_add));
    batched.assert_state_is_just(&[user(1), user(2), user(3), contract, PAYEE, PROPOSER], &[B256::ZERO]);
    assert_eq!((batched.ledger.next_slot(), batched.ledger.pool_status().pending), (7, 0));
}

#[test]
fn a_batch_that_fails_stores_nothing() {
    let chain = Chain::new(config());
    for wrong in [block(2, &[]), skipped(1..1)] {
        let refused = chain.ledger.apply_all(&[block(0, &[sign(1, payment(0))]), wrong]);
        assert!(matches!(refused, Err(LedgerError::OutOfOrder { expected: 1, .. })));
    }
    assert_eq!(
        (chain.ledger.next_slot(), chain.read().next_slot().unwrap(), chain.balance(PAYEE)),
        (0, 0, 0)
    );
    assert_eq!(chain.execute(&sign(1, payment(0))).block_number, 1);
}
