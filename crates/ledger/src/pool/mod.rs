//! The transactions that wait for a block.
//!
//! One stays here while it is in flight. So a skipped slot loses nothing, and its nonce and cost stay
//! reserved until it executes.

#[cfg(test)]
mod flight_tests;
mod in_flight;
mod propose;
mod queue;
mod recent;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use alloy_primitives::map::B256Set;
use alloy_primitives::{Address, B256, Bytes};

use in_flight::InFlight;
pub(crate) use propose::Room;
pub(crate) use queue::PooledTransaction;
use queue::{Queue, Rank};
pub use recent::DropCause;
use recent::Recent;

use crate::{Account, Refusal};

/// The most transactions in the pool.
pub const MAX_POOLED: usize = 1 << 16;
/// How often the pool looks for transactions to expire or to announce again.
pub(crate) const SWEEP_SLOTS: u64 = 64;
/// A node whose execution is this far behind its own proposals is catching up.
const CATCH_UP_SLOTS: u64 = 1 << 10;
/// Anyone's call can spend the balance of a sender that has delegated (EIP-7702), and so void all that it has pooled.
const NONCES_PER_DELEGATED_SENDER: u64 = 16;
const MAX_ANNOUNCEMENT_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
pub(crate) struct PoolLimits {
    pub transactions: usize,
    pub bytes: usize,
    pub nonces_per_sender: u64,
    pub lifetime_slots: u64,
}

impl Default for PoolLimits {
    fn default() -> Self {
        Self {
            transactions: MAX_POOLED,
            bytes: 32 << 20,
            nonces_per_sender: 1 << 12,
            lifetime_slots: 1 << 12,
        }
    }
}

/// How much the pool holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PoolStatus {
    /// Transactions that could execute now, those in flight included.
    pub pending: usize,
    /// Transactions that wait behind a missing nonce.
    pub queued: usize,
    /// The signed encodings of both kinds, together.
    pub bytes: usize,
}

/// Where a transaction that has not executed stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PoolStanding {
    /// It waits for a transaction of its sender with this nonce.
    BehindGap(u64),
    /// It waits for a block.
    Ready,
    /// The unconfirmed block of this slot holds it.
    InFlight(u64),
    /// It left the pool without executing.
    Dropped(DropCause),
}

#[derive(Default)]
pub(crate) struct Pool {
    limits: PoolLimits,
    /// No queue is empty.
    queues: HashMap<Address, Queue>,
    places: HashMap<B256, (Address, u64)>,
    /// The rank of each sender's last transaction, the only one that can go without leaving a gap.
    tails: BTreeSet<(Rank, Address)>,
    /// By arrival. Only pooled transactions are here, which bounds it.
    unannounced: BTreeMap<u64, Bytes>,
    bytes: usize,
    recent: Recent,
    ours: InFlight,
    theirs: InFlight,
    /// Pooled transactions that another's payload held, and did not bring to execution.
    left_behind: B256Set,
    next_slot: u64,
    newest_own_slot: u64,
    /// Counts the slots in which a transaction could have executed. Those that a node runs through to
    /// catch up, or that the network slept through, must not age it.
    clock_slots: u64,
}

impl Pool {
    pub(crate) fn new(limits: PoolLimits, next_slot: u64) -> Self {
        Self { limits, next_slot, ..Self::default() }
    }

    pub(crate) fn next_slot(&self) -> u64 {
        self.next_slot
    }

    pub(crate) fn clock_slots(&self) -> u64 {
        self.clock_slots
    }

    pub(crate) fn sender_of(&self, hash: &B256) -> Option<Address> {
        self.places.get(hash).map(|(sender, _)| *sender)
    }

    pub(crate) fn get(&self, hash: &B256) -> Option<(Address, &PooledTransaction)> {
        let (sender, nonce) = self.places.get(hash)?;
        Some((*sender, self.queues.get(sender)?.get(*nonce)?))
    }

    pub(crate) fn recent(&self) -> &Recent {
        &self.recent
    }

    pub(crate) fn standing(&self, hash: &B256) -> Option<PoolStanding> {
        let Some((sender, nonce)) = self.places.get(hash) else {
            return self.recent.drop_cause(hash).map(PoolStanding::Dropped);
        };
        let gap = self.queues.get(sender)?.ready().end;
        let slots = [&self.ours, &self.theirs].into_iter().filter_map(|blocks| blocks.first_slot(*hash, 0));
        Some(match slots.min() {
            Some(slot) => PoolStanding::InFlight(slot),
            None if *nonce > gap => PoolStanding::BehindGap(gap),
            None => PoolStanding::Ready,
        })
    }

    pub(crate) fn all(&self) -> Vec<Bytes> {
        // In an order that the hasher has no part in, so that a simulation repeats.
        BTreeMap::from_iter(&self.queues)
            .into_values()
            .flat_map(Queue::iter)
            .map(|pooled| pooled.raw.clone())
            .collect()
    }

    /// Of one sender or of all, in the order of their nonces, each with whether it could execute now.
    pub(crate) fn entries(&self, sender: Option<Address>) -> Vec<(Address, Bytes, bool)> {
        let queues = match sender {
            Some(sender) => Vec::from_iter(self.queues.get_key_value(&sender)),
            None => Vec::from_iter(&self.queues),
        };
        let mut entries = Vec::new();
        for (&sender, queue) in queues {
            entries
                .extend(queue.iter().map(|it| (sender, it.raw.clone(), queue.ready().contains(&it.nonce))));
        }
        entries
    }

    pub(crate) fn holds_nonce(&self, sender: Address, nonce: u64) -> bool {
        self.queues.get(&sender).is_some_and(|queue| queue.get(nonce).is_some())
    }

    /// Drops a transaction that the rules no longer allow.
    pub(crate) fn drop_refused(&mut self, hash: &B256, refusal: Refusal) {
        if let Some(&(sender, nonce)) = self.places.get(hash) {
            self.edit(sender, |queue| queue.remove(nonce), |_| Some(DropCause::Evicted));
            self.recent.note_refusal(*hash, refusal);
        }
    }

    pub(crate) fn pending_nonce(&self, sender: Address, account_nonce: u64) -> u64 {
        self.queues.get(&sender).map_or(account_nonce, |queue| queue.first_missing_from(account_nonce))
    }

    pub(crate) fn status(&self) -> PoolStatus {
        let pending = self.queues.values().map(|queue| queue.ready().count()).sum();
        PoolStatus { pending, queued: self.places.len() - pending, bytes: self.bytes }
    }

    /// `account` is the sender's, as of the last commit. Any code that it has is a delegation.
    pub(crate) fn admit(
        &mut self,
        sender: Address,
        account: &Account,
        mut new: PooledTransaction,
    ) -> Result<(), Refusal> {
        if self.places.contains_key(&new.hash) {
            return Err(Refusal::AlreadyKnown);
        }
        // A client may have seen a block that `advance` is yet to bring.
        self.follow(sender, account, &B256Set::default());
        let mut first = Queue::default();
        first.follow(account);
        let queue = self.queues.get(&sender).unwrap_or(&first);
        let limit =
            if account.has_code() { NONCES_PER_DELEGATED_SENDER } else { self.limits.nonces_per_sender };
        queue.check(&new, account, limit)?;
        let is_free_replacement = queue.get(new.nonce).is_some() && new.fee_cap == 0;
        if is_free_replacement {
            // No price orders the two, so gossip would otherwise bring the replaced one back.
            if self.recent.drop_cause(&new.hash) == Some(DropCause::Replaced) {
                return Err(Refusal::AlreadyKnown);
            }
            if queue.freely_replaced_at == Some(self.clock_slots) {
                let advice = "a sender may replace one free transaction in a slot; try again in the next";
                return Err(Refusal::Forbidden(format!("replacement transaction underpriced: {advice}")));
            }
        }

        for (victim, nonce) in self.evictions_for(sender, queue, &new)? {
            self.edit(victim, |queue| queue.remove(nonce), |_| Some(DropCause::Evicted));
        }
        new.arrival = self.recent.note_arrival(new.hash);
        new.admitted_slot = self.clock_slots;
        self.bytes += new.raw.len();
        self.places.insert(new.hash, (sender, new.nonce));
        self.unannounced.insert(new.arrival, new.raw.clone());
        let queue = self.queues.entry(sender).or_insert(first);
        queue.freely_replaced_at =
            is_free_replacement.then_some(self.clock_slots).or(queue.freely_replaced_at);
        self.edit(sender, |queue| queue.insert(new), |_| Some(DropCause::Replaced));
        Ok(())
    }

    /// The transactions of lower rank that must go for `new` to fit.
    fn evictions_for(
        &self,
        sender: Address,
        queue: &Queue,
        new: &PooledTransaction,
    ) -> Result<Vec<(Address, u64)>, Refusal> {
        let PoolLimits { transactions: max_count, bytes: max_bytes, .. } = self.limits;
        let replaced = queue.get(new.nonce);
        let mut count = self.places.len() + usize::from(replaced.is_none());
        let mut bytes = self.bytes + new.raw.len() - replaced.map_or(0, |old| old.raw.len());
        let mut candidates = self
            .tails
            .iter()
            .take_while(|(rank, _)| *rank < queue.rank(new))
            .filter_map(|(_, owner)| Some((*owner, self.queues.get(owner)?.last()?)))
            .filter(|(owner, tail)| *owner != sender || tail.nonce > new.nonce);
        let mut evictions = Vec::new();
        while count > max_count || bytes > max_bytes {
            let (owner, tail) =
                candidates.next().ok_or(Refusal::PoolFull { transactions: max_count, bytes: max_bytes })?;
            count -= 1;
            bytes -= tail.raw.len();
            evictions.push((owner, tail.nonce));
        }
        Ok(evictions)
    }

    fn follow(&mut self, sender: Address, account: &Account, executed: &B256Set) {
        let cause = |gone: &PooledTransaction| match gone.nonce < account.nonce {
            true => (!executed.contains(&gone.hash)).then_some(DropCause::NonceSpent),
            false => Some(DropCause::Unfunded),
        };
        self.edit(sender, |queue| queue.follow(account), cause);
    }

    /// Every change to a queue goes through here, to keep the indexes true. `change` returns what it removed.
    fn edit<Removed>(
        &mut self,
        sender: Address,
        change: impl FnOnce(&mut Queue) -> Removed,
        cause: impl Fn(&PooledTransaction) -> Option<DropCause>,
    ) where
        Removed: IntoIterator<Item = PooledTransaction>,
    {
        let Some(queue) = self.queues.get_mut(&sender) else { return };
        if let Some(tail) = queue.last() {
            self.tails.remove(&(queue.rank(tail), sender));
        }
        for removed in change(queue) {
            self.places.remove(&removed.hash);
            self.left_behind.remove(&removed.hash);
            self.unannounced.remove(&removed.arrival);
            self.bytes -= removed.raw.len();
            if let Some(cause) = cause(&removed) {
                self.recent.note_drop(removed.hash, cause);
            }
        }
        if let Some(tail) = queue.last() {
            self.tails.insert((queue.rank(tail), sender));
        } else {
            self.queues.remove(&sender);
        }
    }

    pub(crate) fn take_announcements(&mut self) -> Vec<Bytes> {
        let mut taken = Vec::new();
        let mut bytes = 0;
        while let Some(oldest) = self.unannounced.first_entry() {
            bytes += oldest.get().len();
            if bytes > MAX_ANNOUNCEMENT_BYTES {
                break;
            }
            taken.push(oldest.remove());
        }
        taken
    }

    pub(crate) fn note_in_flight(&mut self, slot: u64, hashes: Vec<B256>) {
        if slot >= self.next_slot {
            // Nobody would see how those end, so a transaction could be parked again and again without a doubt.
            let forgotten = self.theirs.note(slot, hashes);
            self.left_behind.extend(forgotten.into_iter().filter(|hash| self.places.contains_key(hash)));
        }
    }

    /// Moves past the slots of one commit, given the accounts that they changed and what they executed.
    pub(crate) fn advance(
        &mut self,
        next_slot: u64,
        changed: impl IntoIterator<Item = (Address, Account)>,
        executed: &B256Set,
    ) {
        self.next_slot = next_slot;
        for (address, account) in changed {
            self.follow(address, &account, executed);
        }
        self.left_behind
            .extend(self.theirs.hashes_before(next_slot).filter(|hash| self.places.contains_key(*hash)));
        self.ours.forget_before(next_slot);
        self.theirs.forget_before(next_slot);
        if self.newest_own_slot.saturating_sub(next_slot) < CATCH_UP_SLOTS {
            self.clock_slots += 1;
            if self.clock_slots.is_multiple_of(SWEEP_SLOTS) {
                self.sweep();
            }
        }
    }

    fn sweep(&mut self) {
        let mut expired = Vec::new();
        for (&sender, queue) in &self.queues {
            for pooled in queue.iter() {
                let age_slots = self.clock_slots.saturating_sub(pooled.admitted_slot);
                if age_slots >= self.limits.lifetime_slots {
                    expired.push((sender, pooled.nonce));
                } else if age_slots >= SWEEP_SLOTS
                    && queue.ready().contains(&pooled.nonce)
                    && self.theirs.first_slot(pooled.hash, 0).is_none()
                {
                    // Peers may have refused it only because they were a block behind, or full.
                    self.unannounced.insert(pooled.arrival, pooled.raw.clone());
                }
            }
        }
        for (sender, nonce) in expired {
            self.edit(sender, |queue| queue.remove(nonce), |_| Some(DropCause::Expired));
        }
    }
}
