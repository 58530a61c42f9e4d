use alloy_primitives::{U256, keccak256};
use proptest::prelude::*;

use super::*;
use crate::ChainConfig;
use crate::rules::Rules;

const SMALL: PoolLimits =
    PoolLimits { transactions: 4, bytes: 100, nonces_per_sender: 8, lifetime_slots: 128 };

/// The pool never looks inside a transaction, so its bytes just name it: sender, nonce, tip.
pub(super) fn sized(sender: u8, nonce: u8, tip: u8, bytes: usize) -> PooledTransaction {
    let mut raw = vec![sender, nonce, tip];
    raw.resize(bytes, 0);
    PooledTransaction {
        hash: keccak256(&raw),
        raw: raw.into(),
        nonce: nonce.into(),
        gas_limit: 21_000,
        fee_cap: tip.into(),
        tip_cap: tip.into(),
        tip: tip.into(),
        cost: U256::from(tip),
        arrival: 0,
        admitted_slot: 0,
    }
}

pub(super) fn account(nonce: u64, balance: u64) -> Account {
    Account { nonce, balance: U256::from(balance), ..Account::default() }
}

fn add(pool: &mut Pool, sender: u8, nonce: u8, tip: u8) -> Result<(), Refusal> {
    pool.admit(Address::with_last_byte(sender), &account(0, 1_000_000), sized(sender, nonce, tip, 3))
}

pub(super) fn names(transactions: &[Bytes]) -> Vec<(u8, u8)> {
    transactions.iter().map(|raw| (raw[0], raw[1])).collect()
}

fn contents(pool: &Pool) -> BTreeSet<(u8, u8)> {
    names(&pool.all()).into_iter().collect()
}

pub(super) fn hashes(transactions: &[Bytes]) -> Vec<B256> {
    transactions.iter().map(keccak256).collect()
}

pub(super) fn room_for(payments: u64) -> Room {
    Room::of_block(&Rules::first(&ChainConfig {
        chain_id: 1,
        gas_limit: payments * 21_000,
        base_fee: 0,
        min_gas_charge_percent: 0,
        allow_unprotected: false,
        timestamp: 0,
        network: B256::ZERO,
        max_payload_bytes: 1 << 20,
        alloc: BTreeMap::new(),
        registry: None,
    }))
}

pub(super) fn pool_with(senders: u8, nonces: u8) -> Pool {
    let mut pool = Pool::default();
    for (sender, nonce) in (0..senders).flat_map(|sender| (0..nonces).map(move |nonce| (sender, nonce))) {
        add(&mut pool, sender, nonce, 1).unwrap();
    }
    pool
}

#[test]
fn a_full_pool_gives_up_gapped_then_cheap_transactions_and_refuses_equals() {
    let mut pool = Pool::new(SMALL, 0);
    for (sender, nonce, tip) in [(1, 0, 5), (1, 1, 5), (2, 3, 200), (3, 0, 9)] {
        add(&mut pool, sender, nonce, tip).unwrap();
    }
    add(&mut pool, 4, 0, 7).unwrap();
    assert_eq!(contents(&pool), [(1, 0), (1, 1), (3, 0), (4, 0)].into());
    assert!(matches!(add(&mut pool, 5, 0, 5), Err(Refusal::PoolFull { .. })));
    assert!(matches!(add(&mut pool, 5, 1, 250), Err(Refusal::PoolFull { .. })));
    add(&mut pool, 5, 0, 6).unwrap();
    assert_eq!(contents(&pool), [(1, 0), (3, 0), (4, 0), (5, 0)].into());
    assert_eq!(pool.standing(&keccak256([1, 1, 5])), Some(PoolStanding::Dropped(DropCause::Evicted)));
}

#[test]
fn a_transaction_expires_and_is_announced_again_before_that() {
    let mut pool = Pool::new(SMALL, 0);
    add(&mut pool, 1, 0, 1).unwrap();
    add(&mut pool, 2, 5, 1).unwrap();
    assert_eq!(names(&pool.take_announcements()), [(1, 0), (2, 5)]);
    (0..127).for_each(|slot| pool.advance(slot + 1, [], &Default::default()));
    assert_eq!(names(&pool.take_announcements()), [(1, 0)]);
    assert_eq!(contents(&pool).len(), 2);
    pool.advance(128, [], &Default::default());
    assert_eq!(pool.status(), PoolStatus::default());
    assert_eq!(pool.standing(&keccak256([2, 5, 1])), Some(PoolStanding::Dropped(DropCause::Expired)));
}

#[test]
fn the_highest_tip_goes_first_but_never_before_its_senders_earlier_nonce() {
    let mut pool = Pool::default();
    for (sender, nonce, tip) in [(1, 0, 1), (1, 1, 9), (2, 0, 5), (3, 0, 5), (4, 1, 9)] {
        add(&mut pool, sender, nonce, tip).unwrap();
    }
    assert_eq!(names(&pool.propose(0, room_for(9))), [(2, 0), (3, 0), (1, 0), (1, 1)]);
}

#[test]
fn a_proposer_never_repeats_its_own_slots_until_one_is_skipped() {
    let mut pool = pool_with(1, 3);
    assert_eq!(names(&pool.propose(0, room_for(2))), [(0, 0), (0, 1)]);
    assert_eq!(names(&pool.propose(1, room_for(2))), [(0, 2)]);
    assert_eq!(names(&pool.propose(2, room_for(2))), []);
    pool.advance(1, [], &Default::default());
    // Slot 1 is still in flight, but its nonce will be too high.
    assert_eq!(names(&pool.propose(3, room_for(9))), [(0, 0), (0, 1), (0, 2)]);
}

#[test]
fn proposers_with_200_slots_in_flight_fill_three_quarters_of_each_with_new_transactions() {
    let mut pools: Vec<_> = (0..4).map(|_| pool_with(32, 50)).collect();
    let mut seen = BTreeSet::new();
    for slot in 0..200 {
        let payload = pools[slot % 4].propose(slot as u64, room_for(8));
        let new = payload.iter().filter(|raw| seen.insert((*raw).clone())).count();
        // The last repeat may overrun the quarter.
        assert!(new + 1 >= 6, "slot {slot} has {new}");
        for other in (0..4).filter(|other| *other != slot % 4) {
            pools[other].note_in_flight(slot as u64, hashes(&payload));
        }
    }
}

#[test]
fn a_transaction_in_anothers_block_is_repeated_only_once_it_has_been_parked_or_its_slot_is_slow() {
    let in_flight = |slots: &[u64]| {
        let mut pool = pool_with(1, 1);
        slots.iter().for_each(|&slot| pool.note_in_flight(slot, vec![sized(0, 0, 1, 3).hash]));
        pool
    };
    assert_eq!(names(&in_flight(&[0]).propose(16, room_for(8))), []);
    assert_eq!(names(&in_flight(&[0]).propose(17, room_for(8))), [(0, 0)]);
    let mut parked = in_flight(&[0, 1]);
    parked.advance(1, [], &Default::default());
    assert_eq!(names(&parked.propose(2, room_for(8))), [(0, 0)]);
}

#[test]
fn a_parked_transaction_gets_its_turn_even_if_it_takes_a_whole_block_and_dearer_ones_wait() {
    for stride in [2, 7, 16] {
        let mut pool = Pool::default();
        add(&mut pool, 0, 0, 1).unwrap();
        pool.note_in_flight(0, hashes(&pool.all()));
        (0..200).for_each(|nonce| add(&mut pool, 1, nonce, 9).unwrap());
        let mut own_slots = (1..200).map(|turn| turn * stride);
        assert!(own_slots.any(|slot| names(&pool.propose(slot, room_for(1))) == [(0, 0)]));
    }
}

#[test]
fn payloads_for_far_slots_cannot_crowd_out_the_near_ones() {
    let mut in_flight = InFlight::default();
    let hash = B256::repeat_byte(1);
    (1_000..5_000).for_each(|slot| _ = in_flight.note(slot, vec![hash]));
    in_flight.note(3, vec![hash]);
    assert_eq!(in_flight.first_slot(hash, 0), Some(3));
    assert_eq!(in_flight.first_slot(hash, 3_000), None);
}

fn assert_consistent(pool: &Pool, accounts: &[Account]) {
    let all = pool.all();
    assert!(all.len() <= SMALL.transactions && pool.bytes <= SMALL.bytes);
    assert_eq!(pool.bytes, all.iter().map(|raw| raw.len()).sum::<usize>());
    assert_eq!(pool.places.len(), all.len());
    assert_eq!(pool.unannounced.len(), all.len());
    assert!(all.iter().all(|raw| pool.get(&keccak256(raw)).is_some_and(|(_, found)| found.raw == *raw)));
    let tails = pool.queues.iter().map(|(sender, queue)| (queue.rank(queue.last().unwrap()), *sender));
    assert!(pool.tails == tails.collect());
    for (sender, queue) in &pool.queues {
        let account = accounts[usize::from(sender[19])];
        assert!(queue.iter().map(|pooled| pooled.cost).sum::<U256>() <= account.balance);
        let gap = (account.nonce..).find(|nonce| queue.get(*nonce).is_none()).unwrap();
        assert_eq!(queue.ready(), account.nonce..gap);
    }
}

proptest! {
    #[test]
    fn the_pool_keeps_its_bounds_and_a_refusal_changes_nothing(
        steps in prop::collection::vec((0..8u8, 0..3u8, 0..4u8, 0..60u8, 3..50usize), 0..60),
    ) {
        let mut pool = Pool::new(SMALL, 0);
        let mut accounts = [account(0, 100); 3];
        for (kind, sender, ahead, tip, bytes) in steps {
            let (address, state) = (Address::with_last_byte(sender), &mut accounts[usize::from(sender)]);
            if kind == 0 {
                *state = account(state.nonce + u64::from(ahead), u64::from(tip) * 3);
                pool.advance(pool.next_slot + 1, [(address, *state)], &Default::default());
            } else {
                let before = BTreeSet::from_iter(pool.all());
                let new = sized(sender, state.nonce as u8 + ahead, tip, bytes);
                match pool.admit(address, state, new.clone()) {
                    Ok(()) => assert!(pool.get(&new.hash).is_some()),
                    Err(_) => assert_eq!(BTreeSet::from_iter(pool.all()), before),
                }
            }
            assert_consistent(&pool, &accounts);
        }
    }
}
