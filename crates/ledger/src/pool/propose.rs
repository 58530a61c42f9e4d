//! Chooses the transactions for a payload while earlier slots are still in flight.
//!
//! Another proposer's payload may end skipped, on purpose. So it makes a transaction wait behind fresh
//! ones, but never rules it out: where there is cause for doubt, each slot first repeats those of its own bucket of
//! senders, and others if there is room. Without cause, a repeat would only cross every link once more.
//!
//! Repeats go by age alone. By tip, the dearer ones in honest blocks would keep a parked one out for good.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use alloy_primitives::map::AddressMap;
use alloy_primitives::{Address, Bytes, keccak256};

use super::queue::Queue;
use super::{InFlight, Pool, PooledTransaction};
use crate::payload;
use crate::rules::Rules;

const BUCKETS: u8 = 16;
/// Each of the two passes over repeats gets this part of a block. With more slots in flight than buckets,
/// unbounded repeats would crowd out fresh transactions.
const REPEAT_DIVISOR: usize = 4;
/// More slots in flight than this are cause for doubt: it takes too long to see how they end.
const TRUSTED_SLOTS: u64 = BUCKETS as u64;

/// The asking tip leaves this part of a block free.
const SPARED_DIVISOR: usize = 8;

#[derive(Clone, Copy)]
pub(crate) struct Room {
    gas: u64,
    bytes: usize,
    base_fee: u128,
}

impl Room {
    pub(crate) fn of_block(rules: &Rules) -> Self {
        let bytes = rules.max_payload_bytes().saturating_sub(payload::HEADER_BYTES);
        Self { gas: rules.gas_limit(), bytes, base_fee: rules.base_fee.into() }
    }

    pub(crate) fn with_gas_up_to(self, gas: u64) -> Self {
        Self { gas: self.gas.min(gas), ..self }
    }

    pub(crate) fn divided_by(self, divisor: usize) -> Self {
        Self { gas: self.gas / divisor.max(1) as u64, bytes: self.bytes / divisor.max(1), ..self }
    }

    /// What is left after `transaction`, if it fits and pays the base fee.
    fn after(self, transaction: &PooledTransaction) -> Option<Self> {
        Some(Self {
            gas: self.gas.checked_sub(transaction.gas_limit)?,
            bytes: self.bytes.checked_sub(payload::LENGTH_BYTES + transaction.raw.len())?,
            base_fee: Some(self.base_fee).filter(|fee| *fee <= transaction.fee_cap)?,
        })
    }
}

/// Consecutive nonces of one sender.
struct NonceRun<'a> {
    sender: Address,
    queue: &'a Queue,
    nonces: Range<u64>,
}

impl Pool {
    pub(crate) fn propose(&mut self, slot: u64, room: Room) -> Vec<Bytes> {
        self.newest_own_slot = self.newest_own_slot.max(slot);
        // Hashed, so that no bucket always falls to the same proposer of a rotation.
        let bucket = keccak256(slot.to_be_bytes())[0] % BUCKETS;
        let (mut favoured, mut fresh, mut repeats) = (Vec::new(), Vec::new(), Vec::new());
        for (&sender, queue) in &self.queues {
            let after_ours = first_not_in_flight(queue, slot, &[&self.ours]);
            let after_all = first_not_in_flight(queue, slot, &[&self.ours, &self.theirs]);
            let run = NonceRun { sender, queue, nonces: after_ours..after_all };
            if self.is_in_doubt(&run, slot) {
                // An address is a hash already.
                if sender[19] % BUCKETS == bucket { &mut favoured } else { &mut repeats }.push(run);
            }
            fresh.push(NonceRun { sender, queue, nonces: after_all..queue.ready().end });
        }

        let mut selection = Selection { room, chosen: Vec::new() };
        let share = room.divided_by(REPEAT_DIVISOR);
        selection.fill(&mut favoured, share, Pass::Favoured);
        selection.fill(&mut fresh, room, Pass::Fresh);
        repeats.append(&mut favoured);
        selection.fill(&mut repeats, share, Pass::Repeats);

        let (hashes, raw) =
            selection.in_nonce_order().map(|chosen| (chosen.hash, chosen.raw.clone())).unzip();
        if slot >= self.next_slot {
            self.ours.forget(slot);
            self.ours.note(slot, hashes);
        }
        raw
    }

    /// See [`Ledger::asking_tip`](crate::Ledger::asking_tip).
    pub(crate) fn asking_tip(&self, block: Room) -> u128 {
        let spared = block.divided_by(SPARED_DIVISOR);
        let mut room = Room { gas: block.gas - spared.gas, bytes: block.bytes - spared.bytes, ..block };
        let bid = |queue: &Queue, nonce: u64| {
            let waiting =
                queue.get(nonce).filter(|it| nonce < queue.ready().end && it.fee_cap >= block.base_fee)?;
            Some(waiting.tip_at(block.base_fee))
        };
        let (queues, in_flight) = (Vec::from_iter(self.queues.values()), [&self.ours, &self.theirs]);
        let first = |(index, queue): (usize, &&Queue)| {
            let nonce = first_not_in_flight(queue, u64::MAX, &in_flight);
            Some((bid(queue, nonce)?, index, nonce))
        };
        let mut bids: BinaryHeap<_> = queues.iter().enumerate().filter_map(first).collect();
        while let Some((tip, index, nonce)) = bids.pop() {
            match queues[index].get(nonce).and_then(|waiting| room.after(waiting)) {
                Some(left) => room = left,
                None => return tip.saturating_add((tip / 10).max(1)),
            }
            // A high tip behind a low one has not been offered yet.
            bids.extend(bid(queues[index], nonce + 1).map(|next| (next.min(tip), index, nonce + 1)));
        }
        0
    }

    fn is_in_doubt(&self, run: &NonceRun<'_>, slot: u64) -> bool {
        let mut transactions = run.nonces.clone().filter_map(|nonce| run.queue.get(nonce));
        slot.saturating_sub(self.next_slot) > TRUSTED_SLOTS
            || transactions.any(|transaction| self.left_behind.contains(&transaction.hash))
    }
}

/// The sender's first nonce that will not have executed before `slot`, even if all of `payloads` confirm.
/// A nonce that flies ahead of its predecessor will be left out, so it does not count.
fn first_not_in_flight(queue: &Queue, slot: u64, payloads: &[&InFlight]) -> u64 {
    let mut earliest = 0;
    for nonce in queue.ready() {
        let slots =
            payloads.iter().filter_map(|payloads| payloads.first_slot(queue.get(nonce)?.hash, earliest));
        match slots.min() {
            Some(held_in) if held_in < slot => earliest = held_in,
            _ => return nonce,
        }
    }
    queue.ready().end
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// Its last transaction may overrun its share, so that a large one gets its turn too.
    Favoured,
    Fresh,
    Repeats,
}

struct Selection<'a> {
    room: Room,
    chosen: Vec<(Address, &'a PooledTransaction)>,
}

impl<'a> Selection<'a> {
    /// Takes from the fronts of `runs`: the oldest first, but among fresh ones the highest tip.
    fn fill(&mut self, runs: &mut [NonceRun<'a>], mut share: Room, pass: Pass) {
        let front = |run: &NonceRun<'a>| run.queue.get(run.nonces.clone().next()?);
        let base_fee = share.base_fee;
        let tip = |front: &PooledTransaction| if pass == Pass::Fresh { front.tip_at(base_fee) } else { 0 };
        let bid =
            |index, run: &NonceRun<'a>| front(run).map(|front| (tip(front), Reverse(front.arrival), index));
        let mut bids: BinaryHeap<_> =
            runs.iter().enumerate().filter_map(|(index, run)| bid(index, run)).collect();
        while let Some((_, _, index)) = bids.pop() {
            let run = &mut runs[index];
            let Some(transaction) = front(run) else { continue };
            let Some(room) = self.room.after(transaction) else { continue };
            let share_left = share.after(transaction);
            if share_left.is_none() && pass != Pass::Favoured {
                continue;
            }
            self.room = room;
            self.chosen.push((run.sender, transaction));
            run.nonces.start += 1;
            let Some(share_left) = share_left else { return };
            share = share_left;
            bids.extend(bid(index, run));
        }
    }

    /// A later pass may have chosen a sender's earlier nonces. Each sender keeps its places, sorted.
    fn in_nonce_order(self) -> impl Iterator<Item = &'a PooledTransaction> {
        let mut by_sender = AddressMap::<Vec<_>>::default();
        for &(sender, transaction) in &self.chosen {
            by_sender.entry(sender).or_default().push(transaction);
        }
        for transactions in by_sender.values_mut() {
            transactions.sort_by_key(|transaction| Reverse(transaction.nonce));
        }
        self.chosen.into_iter().filter_map(move |(sender, _)| by_sender.get_mut(&sender)?.pop())
    }
}
