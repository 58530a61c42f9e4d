//! Admits the neighbours' transactions to the pool, and sends them this node's.

use std::collections::{BTreeMap, BTreeSet, HashSet, VecDeque};
use std::mem;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use alloy_primitives::{B256, keccak256};
use bcube_consensus::Link;
use bcube_consensus::chain::epochs::Membership;
use bcube_consensus::wire::{Class, Packet};
use bcube_ledger::MAX_TRANSACTION_BYTES;
use bytes::Bytes;
use parking_lot::Mutex;

use super::Node;
use crate::NodeError;
use crate::doorbell::Doorbell;
use crate::net::{Connection, queued_bytes};
use crate::threads::Threads;

pub const PACKET_BYTES: usize = 2 * MAX_TRANSACTION_BYTES;
/// Covers what a packet adds to each transaction: its length, and the packet's own header.
const ENCODING_BYTES: usize = 16;
/// What one neighbour may have waiting for admission.
const WAITING_BYTES: usize = 8 << 20;
/// How many packets of the pool a new connection gets.
const WELCOME_PACKETS: usize = 8;
const BATCHES_PER_ROUND: u32 = 4;

/// The step thread's handle. Dropping it ends the gossip thread.
pub struct Gossip {
    node: Arc<Node>,
    mailbox: Arc<Mailbox>,
}

#[derive(Default)]
struct Mailbox {
    waiting: Mutex<Waiting>,
    doorbell: Doorbell,
    closed: AtomicBool,
}

pub fn spawn(node: Arc<Node>, threads: &mut Threads) -> Result<Gossip, NodeError> {
    let mailbox = Arc::<Mailbox>::default();
    let gossip = Gossip { node: node.clone(), mailbox: mailbox.clone() };
    threads.spawn("gossip", move || {
        run(&node, &mailbox);
        Ok(())
    })?;
    Ok(gossip)
}

impl Gossip {
    pub fn offer(&self, from: Link, transactions: Vec<Vec<u8>>) {
        let is_connected = |link| self.node.connections.lock().contains_key(&link);
        self.mailbox.waiting.lock().push(from, transactions, is_connected);
        self.mailbox.doorbell.ring();
    }
}

impl Drop for Gossip {
    fn drop(&mut self) {
        self.mailbox.closed.store(true, Ordering::Relaxed);
        self.mailbox.doorbell.ring();
    }
}

fn run(node: &Node, mailbox: &Mailbox) {
    let mut next_batch = Instant::now();
    let mut welcomed = BTreeSet::new();
    let mut from_validators = HashSet::new();
    while !mailbox.closed.load(Ordering::Relaxed) {
        if next_batch <= Instant::now() {
            send_batch(node, &mut welcomed, &mem::take(&mut from_validators));
            next_batch = Instant::now() + node.round() / BATCHES_PER_ROUND;
        }
        let transaction = mailbox.waiting.lock().pop();
        match transaction {
            // A refusal is no offence: the neighbour may be a block ahead or behind.
            Some((from, transaction)) => {
                let admitted = node.ledger.submit(&transaction).ok();
                from_validators.extend(admitted.filter(|_| node.neighbours.lock().contains_key(&from)));
            }
            None => mailbox.doorbell.wait(next_batch.saturating_duration_since(Instant::now())),
        }
    }
}

fn send_batch(node: &Node, welcomed: &mut BTreeSet<Connection>, from_validators: &HashSet<B256>) {
    let connections: BTreeSet<_> = node.connections.lock().values().copied().collect();
    let send = |to: &BTreeSet<Connection>, packet: Bytes| {
        to.iter().for_each(|connection| node.net.send(*connection, Class::Bulk, packet.clone()));
    };
    let newcomers = &connections - welcomed;
    if !newcomers.is_empty() {
        let pool = packets(node.ledger.pooled_transactions());
        pool.take(WELCOME_PACKETS).for_each(|packet| send(&newcomers, packet));
    }
    let mut transactions = node.ledger.take_new_transactions();
    // In a full mesh, the validator that sent one has sent it to all the others.
    if node.members.charter().membership == Membership::Fixed {
        let validators = node.neighbours.lock().clone();
        let followers: BTreeSet<_> =
            connections.iter().filter(|it| !validators.contains_key(&it.neighbour)).copied().collect();
        let known: Vec<_> =
            transactions.extract_if(.., |it| from_validators.contains(&keccak256(it))).collect();
        if !followers.is_empty() {
            packets(known).for_each(|packet| send(&followers, packet));
        }
    }
    packets(transactions).for_each(|packet| send(&connections, packet));
    *welcomed = connections;
}

fn packets(transactions: Vec<alloy_primitives::Bytes>) -> impl Iterator<Item = Bytes> {
    let mut transactions = transactions.into_iter().peekable();
    std::iter::from_fn(move || {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(transaction) =
            transactions.next_if(|next| bytes + next.len() + ENCODING_BYTES <= PACKET_BYTES)
        {
            bytes += transaction.len() + ENCODING_BYTES;
            batch.push(transaction.to_vec());
        }
        (!batch.is_empty()).then(|| Packet::Transactions(batch).encode())
    })
}

/// Transactions that wait for admission. Neighbours take turns, so a flood delays only its sender.
#[derive(Default)]
struct Waiting {
    /// None is empty, and there are never more than there have been connections at one time.
    queues: BTreeMap<Link, Queue>,
    served_last: Link,
}

#[derive(Default)]
struct Queue {
    transactions: VecDeque<Vec<u8>>,
    bytes: usize,
}

impl Waiting {
    /// What does not fit is dropped.
    fn push(&mut self, from: Link, transactions: Vec<Vec<u8>>, is_connected: impl Fn(Link) -> bool) {
        // Peers that come and go get ever new link numbers, and could fill a queue under each.
        if !self.queues.contains_key(&from) {
            self.queues.retain(|link, _| is_connected(*link));
        }
        let queue = self.queues.entry(from).or_default();
        for transaction in transactions {
            if queue.bytes + queued_bytes(&transaction) > WAITING_BYTES {
                break;
            }
            queue.bytes += queued_bytes(&transaction);
            queue.transactions.push_back(transaction);
        }
        self.free_if_empty(from);
    }

    fn pop(&mut self) -> Option<(Link, Vec<u8>)> {
        let later = self.queues.range((Bound::Excluded(self.served_last), Bound::Unbounded));
        let (&neighbour, _) = later.chain(&self.queues).next()?;
        self.served_last = neighbour;
        let queue = self.queues.get_mut(&neighbour)?;
        let transaction = queue.transactions.pop_front()?;
        queue.bytes -= queued_bytes(&transaction);
        self.free_if_empty(neighbour);
        Some((neighbour, transaction))
    }

    fn free_if_empty(&mut self, link: Link) {
        if self.queues.get(&link).is_some_and(|queue| queue.transactions.is_empty()) {
            self.queues.remove(&link);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_stay_within_the_limit_and_keep_every_transaction_in_order() {
        let lengths =
            [MAX_TRANSACTION_BYTES; 3].into_iter().chain(vec![1; 100_000]).chain([MAX_TRANSACTION_BYTES]);
        let transactions: Vec<_> =
            lengths.enumerate().map(|(index, length)| vec![index as u8; length]).collect();
        let mut received = Vec::new();
        for packet in packets(transactions.iter().cloned().map(Into::into).collect()) {
            assert!(packet.len() <= PACKET_BYTES);
            let Ok(Packet::Transactions(batch)) = Packet::decode(&packet) else { panic!("another packet") };
            received.extend(batch);
        }
        assert!(received == transactions);
    }

    #[test]
    fn flood_is_cut_off_and_does_not_delay_another_neighbour() {
        let mut waiting = Waiting::default();
        waiting.push(Link(1), vec![vec![1]; 20_000], |_| true);
        waiting.push(Link(0), vec![vec![0]; 2], |_| true);
        let order: Vec<_> =
            std::iter::from_fn(|| waiting.pop()).flat_map(|(_, transaction)| transaction).collect();
        assert_eq!(order[..5], [1, 0, 1, 0, 1]);
        assert_eq!(order.len(), 2 + WAITING_BYTES / queued_bytes(&[1]));
    }

    #[test]
    fn peers_that_come_and_go_hold_no_more_than_one_that_stays() {
        let (mut waiting, steady) = (Waiting::default(), Link(0));
        waiting.push(steady, vec![vec![7]], |_| true);
        for visitor in (1..=20).map(Link) {
            let flood = vec![vec![1; MAX_TRANSACTION_BYTES]; WAITING_BYTES / MAX_TRANSACTION_BYTES];
            waiting.push(visitor, flood, |link| link == steady || link == visitor);
        }
        let bytes: usize = waiting.queues.values().flat_map(|queue| &queue.transactions).map(Vec::len).sum();
        assert!(bytes <= WAITING_BYTES, "{bytes}");
        assert!(std::iter::from_fn(|| waiting.pop()).any(|popped| popped == (steady, vec![7])));
    }

    #[test]
    fn a_queue_that_has_emptied_keeps_no_memory() {
        let mut waiting = Waiting::default();
        waiting.push(Link(1), vec![vec![1]; 20_000], |_| true);
        waiting.push(Link(0), Vec::new(), |_| true);
        assert_eq!(std::iter::from_fn(|| waiting.pop()).count(), WAITING_BYTES / queued_bytes(&[1]));
        assert_eq!(waiting.queues.len(), 0);
    }
}
