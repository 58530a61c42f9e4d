//! Admits the neighbours' transactions to the pool, and sends them this node's.

use std::collections::{BTreeSet, HashSet};
use std::mem;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use alloy_primitives::{B256, keccak256};
use bcube_consensus::Link;
use bcube_consensus::wire::{Class, Packet};
use bytes::Bytes;
use parking_lot::Mutex;

use super::fair_queue::FairQueue;
use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Task};
use crate::inbox::Connection;
use crate::link_budget::GOSSIP_PACKET_BYTES;

/// Covers what a packet adds to each transaction: its length, and the packet's own header.
const ENCODING_BYTES: usize = 16;
/// What one neighbour may have waiting to be decoded, and then again waiting for admission.
const WAITING_BYTES: usize = 8 << 20;
/// How many packets of the pool a new connection gets.
const WELCOME_PACKETS: usize = 8;
/// A transaction leaves at once, unless a batch has left less than this ago. So load makes batches and not packets.
const BATCH_GAP: Duration = Duration::from_millis(5);

pub(crate) struct GossipOutbox {
    node: Handle,
    packets: Arc<Mutex<FairQueue>>,
    has_news: Arc<AtomicBool>,
}

pub(crate) struct Gossip {
    node: Handle,
    packets: Arc<Mutex<FairQueue>>,
    transactions: FairQueue,
    /// Set when the pool or the links have changed since the last batch.
    has_news: Arc<AtomicBool>,
    /// The earliest time for the next, by the host's uptime.
    next_batch: Duration,
    welcomed: BTreeSet<Connection>,
    /// What validators have sent since the last batch.
    from_validators: HashSet<B256>,
}

pub(crate) fn new(node: &Handle) -> (GossipOutbox, Gossip) {
    let packets = Arc::new(Mutex::new(FairQueue::new(WAITING_BYTES)));
    let has_news = Arc::new(AtomicBool::new(true));
    // A commit can make the pool announce again what has waited long.
    let (flag, host) = (has_news.clone(), node.host.clone());
    node.ledger().listen(move |_| note_news(&flag, &*host));
    let gossip = Gossip {
        node: node.clone(),
        has_news: has_news.clone(),
        packets: packets.clone(),
        transactions: FairQueue::new(WAITING_BYTES),
        next_batch: Duration::ZERO,
        welcomed: BTreeSet::new(),
        from_validators: HashSet::new(),
    };
    (GossipOutbox { node: node.clone(), packets, has_news }, gossip)
}

/// Only the first news after a batch wakes the task.
fn note_news(has_news: &AtomicBool, host: &dyn Host) {
    if !has_news.swap(true, Ordering::AcqRel) {
        host.wake(Task::Gossip);
    }
}

impl GossipOutbox {
    pub(super) fn offer(&self, from: Link, packet: Bytes) {
        self.packets.lock().push(from, [packet], |link| self.node.links.connection(link).is_some());
        self.node.host.wake(Task::Gossip);
    }

    /// A new connection gets the pool.
    pub(super) fn note_connection(&self) {
        note_news(&self.has_news, &*self.node.host);
    }

    /// The link's number goes to another peer, which must not be banned for what the last one sent.
    pub(super) fn forget_link(&self, link: Link) {
        self.packets.lock().forget(link);
    }
}

impl Worker for Gossip {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        if self.next_batch <= self.node.host.uptime()
            && self.has_news.swap(false, Ordering::AcqRel)
            && self.send_batch()
        {
            self.next_batch = self.node.host.uptime() + BATCH_GAP;
            // The pool gives only so much at once.
            self.has_news.store(true, Ordering::Release);
        }
        self.decode_one_packet();
        // A refusal is no offence: the neighbour may be a block ahead or behind.
        if let Some((from, transaction)) = self.transactions.pop()
            && let Ok(hash) = self.node.ledger().submit_relayed(&transaction)
            && self.node.links.validator_on(from).is_some()
        {
            self.from_validators.insert(hash);
        }
        let is_idle = self.transactions.is_empty() && self.packets.lock().is_empty();
        let until_batch = || self.next_batch.saturating_sub(self.node.host.uptime());
        Ok(if is_idle {
            self.has_news.load(Ordering::Acquire).then(until_batch)
        } else {
            Some(Duration::ZERO)
        })
    }
}

impl Gossip {
    fn decode_one_packet(&mut self) {
        let Some((from, packet)) = self.packets.lock().pop() else { return };
        match Packet::decode(&packet) {
            Ok(Packet::Transactions(transactions)) => {
                let is_connected = |link| self.node.links.connection(link).is_some();
                self.transactions.push(from, transactions.into_iter().map(Bytes::from), is_connected);
            }
            Ok(_) => {}
            Err(error) => self.node.links.ban_for_malformed(from, error),
        }
    }

    /// Returns whether the pool had anything new.
    fn send_batch(&mut self) -> bool {
        let (links, ledger) = (&self.node.links, self.node.ledger());
        let connections: BTreeSet<_> = links.connections().into_values().collect();
        let send = |to: &BTreeSet<Connection>, packet: Bytes| {
            to.iter().for_each(|to| links.transport.send(*to, Class::Bulk, packet.clone(), Duration::ZERO));
        };
        let newcomers = &connections - &self.welcomed;
        if !newcomers.is_empty() {
            let pool = packets(ledger.pooled_transactions());
            pool.take(WELCOME_PACKETS).for_each(|packet| send(&newcomers, packet));
        }
        let (mut transactions, from_validators) =
            (ledger.take_new_transactions(), mem::take(&mut self.from_validators));
        let had_any = !transactions.is_empty();
        // In a full mesh, the validator that sent one has sent it to all the others.
        if self.node.spec().is_full_mesh() && !from_validators.is_empty() {
            let followers: BTreeSet<_> =
                connections.iter().filter(|it| links.validator_on(it.neighbour).is_none()).copied().collect();
            let known: Vec<_> =
                transactions.extract_if(.., |it| from_validators.contains(&keccak256(it))).collect();
            if !followers.is_empty() {
                packets(known).for_each(|packet| send(&followers, packet));
            }
        }
        packets(transactions).for_each(|packet| send(&connections, packet));
        self.welcomed = connections;
        had_any
    }
}

fn packets(transactions: Vec<alloy_primitives::Bytes>) -> impl Iterator<Item = Bytes> {
    let mut transactions = transactions.into_iter().peekable();
    std::iter::from_fn(move || {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(transaction) =
            transactions.next_if(|next| bytes + next.len() + ENCODING_BYTES <= GOSSIP_PACKET_BYTES)
        {
            bytes += transaction.len() + ENCODING_BYTES;
            batch.push(transaction.to_vec());
        }
        (!batch.is_empty()).then(|| Packet::Transactions(batch).encode())
    })
}

#[cfg(test)]
mod tests {
    use bcube_ledger::MAX_TRANSACTION_BYTES;

    use super::*;

    #[test]
    fn packets_stay_within_the_limit_and_keep_every_transaction_in_order() {
        let lengths =
            [MAX_TRANSACTION_BYTES; 3].into_iter().chain(vec![1; 100_000]).chain([MAX_TRANSACTION_BYTES]);
        let transactions: Vec<_> =
            lengths.enumerate().map(|(index, length)| vec![index as u8; length]).collect();
        let mut received = Vec::new();
        for packet in packets(transactions.iter().cloned().map(Into::into).collect()) {
            assert!(packet.len() <= GOSSIP_PACKET_BYTES);
            let Ok(Packet::Transactions(batch)) = Packet::decode(&packet) else { panic!("another packet") };
            received.extend(batch);
        }
        assert!(received == transactions);
    }
}
