//! Several proposers with many slots in flight, of whom some park transactions in blocks that end skipped.

use std::collections::VecDeque;

use alloy_primitives::keccak256;

use super::tests::{account, hashes, names, pool_with, room_for, sized};
use super::*;

const IN_FLIGHT: u64 = 200;
/// As on the devnet.
const FEW_IN_FLIGHT: u64 = 4;
const BLOCK_TRANSACTIONS: u64 = 16;
const SENDERS: u8 = 100;
const VICTIM: u8 = SENDERS;

struct Cluster {
    seed: u64,
    slots_in_flight: u64,
    pools: Vec<Pool>,
    /// The next nonce of each sender.
    nonces: Vec<u8>,
    /// Each payload, and whether its slot will make a block.
    in_flight: VecDeque<(Vec<Bytes>, bool)>,
    slot: u64,
}

impl Cluster {
    fn new(seed: u64, slots_in_flight: u64, honest: usize, nonces: u8) -> Self {
        let pools = (0..honest).map(|_| pool_with(SENDERS, nonces)).collect();
        Self {
            seed,
            slots_in_flight,
            pools,
            nonces: vec![0; usize::from(VICTIM) + 1],
            in_flight: VecDeque::new(),
            slot: 0,
        }
    }

    fn send(&mut self, sender: u8, nonce: u8, tip: u8) {
        let account = account(self.nonces[usize::from(sender)].into(), 1_000_000);
        for pool in &mut self.pools {
            pool.admit(Address::with_last_byte(sender), &account, sized(sender, nonce, tip, 3)).unwrap();
        }
    }

    /// Starts a slot, which one of ten proposers gets, and executes the oldest in flight. The proposers
    /// without a pool park `hostages`. Returns how many transactions executed, if there was a block.
    fn step(&mut self, hostages: &[Bytes]) -> Option<usize> {
        let proposer = usize::from(keccak256([self.seed, self.slot].map(u64::to_be_bytes).concat())[0]) % 10;
        let proposed =
            self.pools.get_mut(proposer).map(|pool| pool.propose(self.slot, room_for(BLOCK_TRANSACTIONS)));
        let (is_honest, payload) = (proposed.is_some(), proposed.unwrap_or_else(|| hostages.to_vec()));
        for (_, pool) in self.pools.iter_mut().enumerate().filter(|(other, _)| *other != proposer) {
            pool.note_in_flight(self.slot, hashes(&payload));
        }
        self.in_flight.push_back((payload, is_honest));
        self.slot += 1;

        let next_slot = self.slot.checked_sub(self.slots_in_flight).filter(|next| *next > 0)?;
        let (payload, is_block) = self.in_flight.pop_front()?;
        let mut changed = Vec::new();
        for (sender, nonce) in names(&payload).into_iter().filter(|_| is_block) {
            if self.nonces[usize::from(sender)] == nonce {
                self.nonces[usize::from(sender)] += 1;
                changed.push((Address::with_last_byte(sender), account(u64::from(nonce) + 1, 1_000_000)));
            }
        }
        self.pools.iter_mut().for_each(|pool| pool.advance(next_slot, changed.clone(), &Default::default()));
        is_block.then_some(changed.len())
    }
}

#[test]
fn honest_proposers_fill_two_thirds_of_their_blocks_with_transactions_that_execute() {
    for seed in 0..2 {
        let mut cluster = Cluster::new(seed, IN_FLIGHT, 4, 30);
        let blocks: Vec<usize> = (0..2 * IN_FLIGHT + 50).filter_map(|_| cluster.step(&[])).collect();
        let (executed, room) = (blocks.iter().sum::<usize>(), blocks.len() * BLOCK_TRANSACTIONS as usize);
        assert!(blocks.len() > 50 && 3 * executed >= 2 * room, "seed {seed}: {executed} of {room}");
    }
}

#[test]
fn parking_a_cheap_transaction_in_most_slots_does_not_keep_it_out() {
    const SENT_SLOT: u64 = IN_FLIGHT + 50;
    for seed in 0..4 {
        let (mut cluster, mut hostages) = (Cluster::new(seed, IN_FLIGHT, 3, 0), Vec::new());
        // Dearer ones keep coming, and each is in flight for long. They leave room in the blocks.
        let mut dearer = (0..).flat_map(|nonce| (0..SENDERS).map(move |sender| (sender, nonce)));
        while cluster.nonces[usize::from(VICTIM)] == 0 {
            dearer.by_ref().take(2).for_each(|(sender, nonce)| cluster.send(sender, nonce, 9));
            if cluster.slot == SENT_SLOT {
                cluster.send(VICTIM, 0, 1);
                hostages.push(Bytes::from(vec![VICTIM, 0, 1]));
            }
            cluster.step(&hostages);
            // It is the oldest after one flight, and executes after a second.
            assert!(cluster.slot < SENT_SLOT + 2 * IN_FLIGHT + 50, "seed {seed}: it is still out");
        }
    }
}

#[test]
fn while_every_block_confirms_soon_no_room_goes_to_repeats() {
    let mut cluster = Cluster::new(0, FEW_IN_FLIGHT, 10, 20);
    let blocks: Vec<usize> = (0..100).filter_map(|_| cluster.step(&[])).collect();
    assert_eq!(blocks, [BLOCK_TRANSACTIONS as usize; 100 - FEW_IN_FLIGHT as usize]);
}

#[test]
fn parking_before_each_honest_slot_does_not_keep_a_transaction_out_of_full_blocks_that_confirm_soon() {
    for (slots_in_flight, validators) in [(FEW_IN_FLIGHT, 2), (16, 2), (17, 2), (FEW_IN_FLIGHT, 512)] {
        let mut pool = Pool::default();
        pool.admit(Address::with_last_byte(VICTIM), &account(0, 1000), sized(VICTIM, 0, 1, 3)).unwrap();
        let hostage = pool.all();
        for nonce in 0..200 {
            pool.admit(Address::ZERO, &account(0, 1_000_000), sized(0, nonce, 9, 3)).unwrap();
        }
        let is_proposed = |slot: u64| {
            // All but one are malicious, and their other blocks confirm.
            pool.advance(slot.saturating_sub(slots_in_flight), [], &Default::default());
            pool.note_in_flight(slot, hashes(&hostage));
            pool.advance((slot + 1).saturating_sub(slots_in_flight), [], &Default::default());
            pool.propose(slot + 1, room_for(1)) == hostage
        };
        assert!((0..).step_by(validators).take(100).any(is_proposed), "{slots_in_flight} slots in flight");
    }
}

#[test]
fn a_pool_far_behind_the_slots_in_flight_stays_bounded_and_recovers() {
    let mut pool = pool_with(1, 2);
    let strangers: Vec<_> = (0..200).map(B256::with_last_byte).collect();
    for slot in 1_000_000..1_002_000 {
        pool.note_in_flight(slot, strangers.clone());
        pool.propose(slot, room_for(0));
    }
    assert!(pool.theirs.entries() <= in_flight::MAX_ENTRIES);
    // Catching up takes more commits than a transaction lives for.
    (1..=5_000).for_each(|batch| pool.advance(batch * 100, [], &Default::default()));
    pool.advance(1_002_000, [], &Default::default());
    assert_eq!(pool.theirs.entries(), 0);
    assert_eq!(names(&pool.propose(1_002_000, room_for(2))), [(0, 0), (0, 1)]);
}

#[test]
fn a_transaction_whose_payload_was_crowded_out_is_repeated_when_it_is_parked_again() {
    let mut pool = pool_with(1, 1);
    let hostage = pool.all();
    pool.note_in_flight(1, hashes(&hostage));
    pool.note_in_flight(0, vec![B256::ZERO; in_flight::MAX_ENTRIES]);
    pool.advance(2, [], &Default::default());
    pool.note_in_flight(2, hashes(&hostage));
    assert_eq!(pool.propose(3, room_for(8)), hostage);
}
